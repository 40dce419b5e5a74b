// Users whom a renewal must not harm: when it is not due, comes late, or cannot be made.
import test from 'ava';
import { RetokenError } from 'retoken';
import { restartSwept, startApp } from '../support/app.js';
import { logOf } from '../support/guarded.js';
import { claimsOf } from '../support/http.js';
import { eventually, gate } from '../support/waiting.js';

async function loggedIn(t, options) {
  const started = await startApp(t, options);
  const pair = await started.auth.issue({ subject: 'user-1', roles: [] });
  return { ...started, pair, token: pair.access_token };
}

const manyRoles = (count) => Array.from({ length: count }, (_, n) => `${n}`.padEnd(250, 'x'));

for (const options of [
  { idleTtl: '5m' },
  { idleTtl: '5m', renewWithin: '10m' },
  { idleTtl: '5m', renewWithin: '5m' },
]) {
  test(`with ${JSON.stringify(options)} a token is fresh for half of its life`, async (t) => {
    const { api, clock, token } = await loggedIn(t, options);
    clock.advance('149s');
    t.like(await api.get('/', token), { status: 200, renewal: null });
    clock.advance('1s');
    const { renewal } = await api.get('/', token);
    clock.advance('149s');
    t.like(await api.get('/', renewal), { status: 200, renewal: null });
  });
}

test('with a SESSION_TTL of 5m a new token is fresh too', async (t) => {
  let asked = 0;
  const { api, token } = await loggedIn(t, { sessionTtl: '5m', loadUser: () => (asked++, {}) });
  t.deepEqual([(await api.get('/', token)).status, asked], [200, 0]);
});

test('a short IDLE_TTL does not end the session of a user who works on past SLIDE_LIMIT', async (t) => {
  const { api, clock, pair, rows } = await loggedIn(t, { idleTtl: '5m', slideLimit: '10m' });
  let [token, answer] = [pair.access_token];
  for (let minute = 0; minute < 20 && answer?.status !== 401; minute++) {
    clock.advance('1m');
    answer = await api.get('/', token);
    token = answer.renewal ?? token;
  }
  t.is(answer.error, 'token_expired');
  t.is(
    (await rows('sessions'))[0].ends_at,
    clock() + 2 * 60_000,
    'put off once, by the first request in the window',
  );
  t.is((await api.refresh(pair.refresh_token)).status, 200);
});

test("past SLIDE_LIMIT a session's first token earns it time to refresh too, but not once it has expired", async (t) => {
  for (const [usedAfter, status] of [
    ['599s', 200],
    ['600s', 401],
  ]) {
    const lifetimes = { accessTtl: '10m', idleTtl: '12m', slideLimit: '1m', clockSkew: '30s' };
    const { api, clock, pair, token } = await loggedIn(t, lifetimes);
    clock.advance(usedAfter);
    await api.get('/', token);
    clock.advance('3m');
    t.is((await api.refresh(pair.refresh_token)).status, status, usedAfter);
  }
});

test('a token from before the latest refresh keeps no session alive', async (t) => {
  const { auth, api, clock, pair, token } = await loggedIn(t, { idleTtl: '5m' });
  const next = await auth.refresh(pair.refresh_token);
  clock.advance('4m');
  t.is((await api.get('/', token)).status, 200);
  clock.advance('1m');
  t.is((await api.refresh(next.refresh_token)).error, 'invalid_grant');
});

test('with RETIRE_AFTER a token is retired only once its successor has been sent', async (t) => {
  const { wait, open } = gate();
  const loadUser = () => wait().then(() => ({}));
  const { api, clock, parts, token } = await loggedIn(t, { retireAfter: '30s', loadUser });
  clock.advance('11m');
  t.like(await api.get('/', token), { status: 200, renewal: null });
  open();
  await eventually('the renewal has been made', () => parts.counts.renewals === 1);

  clock.advance('1m');
  t.truthy((await api.get('/', token)).renewal);
  clock.advance('29s');
  t.is((await api.get('/', token)).status, 200);
  clock.advance('1s');
  t.is((await api.get('/', token)).error, 'token_revoked');
});

test('each renewed token is retired, not only the first', async (t) => {
  const { auth, api, clock, token } = await loggedIn(t, { retireAfter: '30s' });
  const tokens = [token, (await auth.issue({ subject: 'user-2' })).access_token];
  clock.advance('11m');
  for (const each of tokens) await api.get('/', each);
  clock.advance('30s');
  for (const each of tokens) t.is((await api.get('/', each)).error, 'token_revoked');
});

test('a retirement costs one write, and there is none without RETIRE_AFTER', async (t) => {
  for (const [retireAfter, expected] of [
    [undefined, 1],
    ['30s', 2],
  ]) {
    const { clock, token, ...before } = await loggedIn(t, { retireAfter, eventTtl: '1m' });
    clock.advance('11m');
    const { api, parts } = await restartSwept(t, before);

    const { write } = parts.store;
    let writes = 0;
    parts.store.write = (work, lane) => ((writes += lane === 'log' ? 0 : 1), write(work, lane));
    for (let n = 0; n < 3; n++) t.truthy((await api.get('/', token)).renewal);
    t.is(writes, expected);
  }
});

test('a successor is sent even if the retirement cannot be written, which the next request makes up', async (t) => {
  const { api, clock, parts, token, rows } = await loggedIn(t, { retireAfter: '30s' });
  clock.advance('11m');
  const { write } = parts.store;
  parts.store.write = (work, lane) =>
    parts.counts.renewals > 0 && lane !== 'log'
      ? Promise.reject(new RetokenError('unavailable', 'The disk is full.'))
      : write(work, lane);
  t.truthy((await api.get('/', token)).renewal);

  parts.store.write = write;
  clock.advance('1m');
  for (let n = 0; n < 2; n++) t.truthy((await api.get('/', token)).renewal);
  t.deepEqual(
    (await rows('revocations')).filter(({ kind }) => kind === 'token').map(({ threshold }) => threshold),
    [clock() + 30_000],
  );
});

test.serial(
  'too many roles from loadUser cost an unexpired token nothing, and the log says why',
  async (t) => {
    let roles = manyRoles(40);
    const { api, clock, pair, token } = await loggedIn(t, { loadUser: () => ({ roles }), logLevel: 'error' });
    clock.advance('15m');
    const lines = await logOf(async () => {
      t.like(await api.get('/', token), { status: 200, renewal: null });
      clock.advance('15m');
      t.like(await api.get('/', token), { status: 503, error: 'unavailable' });
      t.like(await api.refresh(pair.refresh_token), { status: 503, error: 'unavailable' });
    });
    t.is(lines.length, 3);
    for (const line of lines) t.regex(line, /user-1.*8 KiB|8 KiB.*user-1/);

    roles = [];
    t.is((await api.refresh(pair.refresh_token)).status, 200);
  },
);

test("roles that outgrow a session's token are not blamed on the request", async (t) => {
  const started = await startApp(t);
  const { sub } = claimsOf((await started.api.register()).access_token);
  const pair = await started.auth.issue({ subject: sub, claims: { note: 'x'.repeat(4000) } });
  // Only an earlier release would store them.
  await started.parts.store.write((db) =>
    db('retoken_accounts').update({ roles: JSON.stringify(manyRoles(20)) }),
  );
  started.clock.advance('21m');
  t.is((await started.api.get('/', pair.access_token)).status, 503);
});

for (const [what, loadUser] of [
  ['gives false', () => false],
  ['throws account_locked', () => Promise.reject(new RetokenError('account_locked', 'Locked.'))],
]) {
  test(`a loadUser that ${what} has refused the user, which is no outage`, async (t) => {
    const { api, clock, token } = await loggedIn(t, { loadUser });
    clock.advance('15m');
    t.is((await api.get('/', token)).error, 'token_revoked');
  });
}
