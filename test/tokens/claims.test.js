import test from 'ava';
import { editAccount } from '../support/accounts.js';
import { startApp } from '../support/app.js';
import { claimsOf, PASSWORD } from '../support/http.js';

/** As an ORM's row does, it keeps its fields out of sight, and shows them to `JSON.stringify`. */
class Row {
  #fields;
  constructor(fields) {
    this.#fields = fields;
  }
  toJSON() {
    return this.#fields;
  }
}

const RESERVED = ['iss', 'aud', 'sub', 'client_id', 'sid', 'jti', 'iat', 'exp', 'nbf', 'name', 'roles'];
const nested = (levels) => (levels === 0 ? 1 : { a: nested(levels - 1) });

test('a reserved name is refused, also where only toJSON() shows it', async (t) => {
  const { auth, rows } = await startApp(t);
  for (const name of [...RESERVED, '__proto__']) {
    for (const claims of [{ [name]: 'x' }, new Row({ [name]: 'x' }), { toJSON: () => ({ [name]: 'x' }) }]) {
      const message = new RegExp(`^claims .*"${name}".*reserved`);
      await t.throwsAsync(auth.issue({ subject: 'user-1', claims }), { code: 'invalid_request', message });
    }
  }
  t.deepEqual(await rows('sessions'), []);
});

test('a hook cannot give a reserved name through toJSON() either', async (t) => {
  const claims = new Row({ sid: 'another', plan: 'pro' });
  const { auth, api, clock } = await startApp(t, {
    authenticate: () => ({ subject: 'user-1', claims }),
    loadUser: () => ({ claims }),
  });
  t.is((await api.post('/auth/login', { username: 'demo', password: PASSWORD })).status, 503);

  const pair = await auth.issue({ subject: 'user-1' });
  t.is((await api.refresh(pair.refresh_token)).status, 503);
  clock.advance('15m');
  t.like(await api.get('/', pair.access_token), { status: 200, renewal: null });
});

test('claims are read once, and what was read is judged and signed', async (t) => {
  const { auth } = await startApp(t);
  let reads = 0;
  const row = { toJSON: () => (reads++ === 0 ? { since: new Date(0), gone: undefined } : { sub: 'root' }) };
  // Fields that are not signed do not count, nor does a row that points at itself.
  Object.assign(row, { sid: 7, table: row });
  const signed = claimsOf((await auth.issue({ subject: 'user-1', claims: row })).access_token);
  t.like(signed, { sub: 'user-1', since: '1970-01-01T00:00:00.000Z', gone: undefined, table: undefined });
});

test('claims that are not a small JSON object are refused with the cause', async (t) => {
  const { auth } = await startApp(t);
  const circular = {};
  circular.self = circular;
  const issue = (claims) => auth.issue({ subject: 'user-1', claims });

  for (const [claims, message] of [
    ...[
      null,
      'text',
      [],
      new Date(),
      new Map(),
      new Set(),
      Promise.resolve({}),
      new Row([]),
      new Row(undefined),
    ].map((odd) => [odd, /must be a plain object/]),
    [new Row(nested(33)), /at most 32 levels/],
    [{ shallow: 1, deep: nested(32) }, /at most 32 levels/],
    [new Row({ a: 'x'.repeat(4089) }), /at most 4 KiB/],
    [{ a: 'é'.repeat(2045) }, /at most 4 KiB/],
    ...[{ a: 1n }, { a: [() => 1] }, { a: 'a\0' }, { 'a\0': 1 }, circular].map((odd) => [odd, /only JSON/]),
  ])
    await t.throwsAsync(issue(claims), { code: 'invalid_request', message });
  for (const claims of [nested(32), { a: 'x'.repeat(4088) }, { a: '\\u0000', b: null }])
    t.like(claimsOf((await issue(claims)).access_token), claims);
});

test('a reserved name that is already in the store overwrites nothing', async (t) => {
  const { auth, api, parts } = await startApp(t);
  const pair = await auth.issue({ subject: 'user-1' });
  const claims = { ...Object.fromEntries(RESERVED.map((name) => [name, 'x'])), plan: 'pro' };
  await parts.store.write((db) =>
    db('retoken_sessions').update({
      claims: JSON.stringify(claims),
      profile: JSON.stringify({ name: 'Demo', roles: [], claims }),
    }),
  );

  const { access_token } = await auth.refresh(pair.refresh_token);
  t.false(Object.values(claimsOf(access_token)).includes('x'));
  t.like((await api.me(access_token)).body, { sub: 'user-1', sid: pair.session_id, plan: 'pro' });
  await auth.revoke({ subject: 'user-1' });
  t.is((await api.me(access_token)).error, 'token_revoked');
});

test('a role that is given twice is there once', async (t) => {
  const { auth } = await startApp(t);
  const { access_token } = await auth.issue({ subject: 'user-1', roles: ['a', 'b', 'a'] });
  t.deepEqual(claimsOf(access_token).roles, ['a', 'b']);
});

test("a validator's expiry counts, also where only toJSON() shows it", async (t) => {
  const { auth } = await startApp(t, { validators: [() => ({ sub: 'old', toJSON: () => ({ exp: 1 }) })] });
  await t.throwsAsync(auth.verify('an-old-token'), { code: 'token_expired' });
});

test("verify gives frozen claims, without one that the token's account has lost", async (t) => {
  const started = await startApp(t);
  const { sub } = claimsOf((await started.api.register()).access_token);
  await editAccount(started, sub, { claims: { trial: true } });
  const { access_token, session_id } = await started.api.login();
  await editAccount(started, sub, { claims: { plan: { tier: 2, ends: null } } });

  const user = await started.auth.verify(access_token);
  t.like(user, { sub, sid: session_id, trial: undefined, plan: { tier: 2 } });
  t.true([user, user.roles, user.plan].every(Object.isFrozen));
});
