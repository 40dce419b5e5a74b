// What an app gives Retoken by mistake must not pass in silence.
import test from 'ava';
import { allowAnonymous, createRetoken, createVerifier, decodeToken } from 'retoken';
import { forExpress } from 'retoken/express';
import { createTestAuth } from 'retoken/testing';
import { startApp } from '../support/app.js';
import { PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { logOf } from '../support/logs.js';
import { onlyWithAll } from '../support/quick.js';

const trust = { ...PARTNER, secret: SHARED_SECRET };

test('an argument that would be ignored is an error, and the call does nothing', async (t) => {
  const { auth, rows } = await startApp(t);
  const { access_token: token, refresh_token, session_id } = await auth.issue({ subject: 'user-1' });
  const request = new Request('http://localhost/', { headers: { Authorization: `Bearer ${token}` } });
  const before = await rows('sessions');
  for (const call of [
    () => auth.reauthenticate(token, { password: 'wrong' }),
    () => auth.reauthenticate(token, 'wrong'),
    () => auth.reauthenticate(token, 123456),
    () => auth.check(request, {}, 300),
    async () => auth.require({ role: 'admin' }, 300),
    async () => allowAnonymous({ methods: ['GET'] }),
    async () => decodeToken(token, SHARED_SECRET),
    async () => (await createTestAuth()).tokenFor('user-1', { roles: [] }),
    () => auth.check(request, { audience: 'api' }, { role: 'admin' }),
    () => auth.verify(token, {}, { role: 'admin' }),
    () => auth.issue({ subject: 'user-1' }, { sessionTtl: '1m' }),
    () => auth.login({ username: 'demo', password: 'wrong' }, request),
    () => auth.refresh(refresh_token, {}, {}),
    () => auth.revoke({ subject: 'user-1' }, { except: session_id }),
    () => auth.sessions({}, { subject: 'user-2' }),
    () => auth.updateSession(session_id, { claims: { org: 1 } }, { roles: [] }),
    () => auth.userChanged('user-1', { name: 'New' }, { roles: [] }),
    () => auth.users.create({ username: 'demo', password: 'a-long-password' }, { locked: true }),
    () => auth.users.delete('user-1', { dryRun: true }),
    () => createRetoken({}, { onVerified: () => false }),
    () => createVerifier({ trust }, { audience: 'other' }),
    () => createTestAuth({}, {}),
    async () => auth.require({ role: 'buyer' }, 'admin'),
    async () => auth.on('login', () => {}, { once: true }),
    async () => auth.watch(await auth.verify(token), () => {}, { signal: null }),
    async () => forExpress(auth, { optional: false }),
  ])
    await t.throwsAsync(
      call,
      { name: 'RetokenError', message: /takes (no|one|two) .* would be ignored/ },
      String(call),
    );
  t.deepEqual(await rows('sessions'), before);
});

test('what map, an event or a wrapper adds to a call is no mistake', async (t) => {
  const { auth } = await startApp(t);
  const pairs = await Promise.all([{ subject: 'a' }, { subject: 'b' }].map(auth.issue));
  t.is(pairs.length, 2);
  t.is((await Promise.all(Array.from([{ subject: 'c' }], auth.issue))).length, 1);
  t.is(Array.from([pairs[0].access_token], decodeToken)[0].claims.sub, 'a');
  t.deepEqual(await auth.revoke({ subject: 'a' }, undefined), { revoked: 1 });
  await t.notThrowsAsync(auth.close('SIGTERM', 15));
});

onlyWithAll(test)(
  "a likely misspelling in a hook's result gets one warning, and the rest of a table's row gets none",
  async (t) => {
    const logWith = (result) =>
      logOf(
        t,
        `for (const _ of [1, 2]) await auth.refresh((await auth.login({ username: 'a', password: 'b' })).refresh_token);`,
        `{ authenticate: () => ({ subject: 7, ...${result} }), loadUser: () => (${result}) }`,
      );
    for (const name of ['role', 'Roles', 'claim']) {
      const log = await logWith(`{ ${name}: 'admin' }`);
      t.deepEqual(log.map((line) => /(\w+) gives ."(\w+).*Did you mean/.exec(line).slice(1)).sort(), [
        ['authenticate', name],
        ['loadUser', name],
      ]);
    }
    t.deepEqual(await logWith("{ id: 7, email: 'a', date: 1, role: 'admin', roles: ['admin'] }"), []);
  },
);

test('role in the result of mapClaims gets a warning', async (t) => {
  const log = await logOf(
    t,
    `await auth.verify('${await partnerToken()}');`,
    `{ trust: { ...${JSON.stringify(trust)}, mapClaims: () => ({ role: 'admin' }) } }`,
  );
  t.is(log.length, 1);
  t.regex(log[0], /mapClaims.*Did you mean roles/);
});

test('audience: undefined gets one warning from each call', async (t) => {
  const log = await logOf(
    t,
    `const audience = undefined;
     for (const _ of [1, 2]) {
       auth.protect({ audience });
       await auth.check(request, { audience });
       await auth.check(request, { optional: true });
       await auth.verify((await auth.issue({ subject: 'a', audience })).access_token, { audience });
     }`,
    '{ audience: undefined }',
  );
  t.deepEqual(
    log.map((line) => /(\w+)\(\) was given audience: undefined/.exec(line)[1]),
    ['createRetoken', 'protect', 'check', 'issue', 'verify'],
  );
});

test('an error that a hook returns counts as one that it throws', async (t) => {
  const failure = () => Object.assign(new Error('No such user.'), { sub: 'user-1', subject: 'user-1' });
  const hooks = {
    loadUser: failure,
    authenticate: failure,
    validators: failure,
    trust: { ...trust, mapClaims: failure },
  };
  const { auth } = await startApp(t, hooks);
  const { refresh_token } = await auth.issue({ subject: 'user-1', roles: [] });
  await t.throwsAsync(auth.refresh(refresh_token), { code: 'unavailable' });
  await t.throwsAsync(auth.login({ username: 'a', password: 'b' }), { code: 'unavailable' });
  await t.throwsAsync(auth.verify('opaque'), { code: 'unavailable' });
  await t.throwsAsync(auth.verify(await partnerToken()), { message: 'No such user.' });
});

test("another issuer's token that is bound to a key is no bearer token", async (t) => {
  const cnf = { jkt: '0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I' };
  const validators = (token) => ({ sub: 'user-2', ...(token === 'bound' && { cnf }) });
  const { auth, api } = await startApp(t, {
    trust: { ...trust, mapClaims: () => ({ cnf: null }) },
    validators,
  });
  for (const token of [
    await partnerToken({ cnf }),
    await partnerToken({ cnf: JSON.stringify(cnf) }),
    'bound',
  ])
    t.like(await api.get('/', token), { status: 401, error: 'token_invalid' });
  const own = (await auth.issue({ subject: 'user-1', claims: { cnf } })).access_token;
  for (const token of [await partnerToken(), 'plain', own]) t.is((await api.get('/', token)).status, 200);
});
