import { startApp } from '../support/app.js';
import { times } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

/** Two sessions of one user, and one of another. `alive()` tells which of their access tokens work. */
async function threeSessions(t, options) {
  const started = await startApp(t, options);
  const pairs = await Promise.all(
    ['user-1', 'user-1', 'user-2'].map((subject) => started.auth.issue({ subject })),
  );
  const alive = () =>
    Promise.all(pairs.map(async ({ access_token }) => (await started.api.me(access_token)).error ?? 'ok'));
  return { ...started, pairs, pair: pairs[0], alive };
}

const REVOKED = 'token_revoked';

test('invalidate ends the session at once, and can be repeated', async (t, store) => {
  const { api, pair, alive } = await threeSessions(t, store);
  t.deepEqual(await alive(), ['ok', 'ok', 'ok']);
  t.is((await api.invalidate(pair.access_token)).status, 204);
  t.deepEqual(await alive(), [REVOKED, 'ok', 'ok']);
  t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
  t.is((await api.invalidate(pair.access_token)).status, 204);
  t.is((await api.post('/auth/invalidate', { refresh_token: pair.refresh_token })).status, 204);
});

test('invalidate takes a used refresh token, and ignores a stale access token beside it', async (t, store) => {
  const { api, pair, alive } = await threeSessions(t, store);
  await api.refresh(pair.refresh_token);
  t.is(
    (await api.post('/auth/invalidate', { refresh_token: pair.refresh_token }, { token: 'stale' })).status,
    204,
  );
  t.deepEqual(await alive(), [REVOKED, 'ok', 'ok']);
});

test('invalidate takes an access token that expired long ago, and never renews one', async (t, store) => {
  const { api, clock, pairs } = await threeSessions(t, store);
  clock.advance('15m');
  t.like(await api.invalidate(pairs[2].access_token, 'all'), { status: 204, renewal: null });
  clock.advance('10d');
  t.like(await api.invalidate(pairs[0].access_token), { status: 204, renewal: null });
  t.is((await api.refresh(pairs[0].refresh_token)).error, 'invalid_grant');
  t.is((await api.refresh(pairs[1].refresh_token)).status, 200);
});

test('the scope token revokes only the token that was sent', async (t, store) => {
  const { api, pair, alive, rows } = await threeSessions(t, store);
  const next = (await api.refresh(pair.refresh_token)).body;
  for (let round = 0; round < 2; round++)
    t.is((await api.invalidate(pair.access_token, 'token')).status, 204);
  t.deepEqual(await alive(), [REVOKED, 'ok', 'ok']);
  t.is((await api.me(next.access_token)).status, 200);
  t.is((await rows('revocations')).filter(({ kind }) => kind === 'token').length, 1);
});

test('the scope all ends every session of the caller, with a token in grace too', async (t, store) => {
  const { api, clock, pair, alive } = await threeSessions(t, store);
  clock.advance('30m');
  t.is((await api.invalidate(pair.access_token, 'all')).status, 204);
  t.deepEqual(await alive(), [REVOKED, REVOKED, 'ok']);
});

test('the scope all needs a token that a protected route would accept', async (t, store) => {
  const { api, clock, pairs } = await threeSessions(t, store);
  await api.invalidate(pairs[1].access_token);
  const next = (await api.refresh(pairs[0].refresh_token)).body;

  t.is((await api.invalidate(pairs[1].access_token, 'all')).error, REVOKED);
  t.is(
    (await api.post('/auth/invalidate', { scope: 'all', refresh_token: next.refresh_token })).error,
    'token_missing',
  );
  clock.advance('30m');
  t.is(
    (await api.invalidate(pairs[0].access_token, 'all')).error,
    'token_expired',
    'in grace, but not renewable',
  );
  clock.advance('1h');
  t.is((await api.invalidate(next.access_token, 'all')).error, 'token_expired');
  t.is((await api.refresh(next.refresh_token)).status, 200);
});

test('invalidate names what is missing or wrong', async (t, store) => {
  const { api, pair } = await threeSessions(t, store);
  t.is((await api.invalidate()).error, 'token_missing');
  t.regex(
    (await api.invalidate(pair.access_token, 'everything')).body.error_description,
    /^scope must be "session" or/,
  );
  t.is((await api.invalidate(`${pair.access_token.slice(0, -8)}AAAAAAAA`)).error, 'token_invalid');
});

for (const [what, requestOf, revoked, alive] of [
  ['a user', () => ({ user: 'user-1' }), 2, [REVOKED, REVOKED, 'ok']],
  ['a session', (pair) => ({ session: pair.session_id }), 1, [REVOKED, 'ok', 'ok']],
  ['an access token', (pair) => ({ token: pair.access_token }), 1, [REVOKED, 'ok', 'ok']],
  ['a refresh token', (pair) => ({ token: pair.refresh_token }), 1, [REVOKED, 'ok', 'ok']],
  ['everyone', () => ({ all: true }), 3, [REVOKED, REVOKED, REVOKED]],
]) {
  test(`revoking ${what} refuses the old tokens, but not a login within the same second`, async (t, store) => {
    const started = await threeSessions(t, store);
    const { auth, api, pair } = started;
    t.deepEqual(await auth.revoke(requestOf(pair)), { revoked });
    t.deepEqual(await auth.revoke(requestOf(pair)), { revoked: 0 });
    t.deepEqual(await auth.revoke({ session: pair.session_id }), { revoked: 0 });
    const fresh = await auth.issue({ subject: 'user-1' });

    t.deepEqual(await started.alive(), alive);
    t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
    t.is((await api.me(fresh.access_token)).status, 200);
    t.is((await api.refresh(fresh.refresh_token)).status, 200);
  });
}

test('revoking everyone adds one entry to the cache, and counts only live sessions', async (t, store) => {
  const { auth, clock, parts, rows, sweep } = await startApp(t, { ...store, idleTtl: '1h' });
  await auth.issue({ subject: 'timed out' });
  clock.advance('1h');
  await times(20, (n) => auth.issue({ subject: `user-${n}` }));
  t.deepEqual(await auth.revoke({ all: true }), { revoked: 20 });
  t.is(parts.revocations.size(), 1);

  await auth.issue({ subject: 'afterwards' });
  await sweep();
  t.deepEqual(
    (await rows('sessions')).map(({ subject }) => subject),
    ['afterwards'],
  );
});

for (const [what, revoke] of [
  ['session', ({ api, pair }) => api.invalidate(pair.access_token)],
  ['single token', ({ api, pair }) => api.invalidate(pair.access_token, 'token')],
  ['epoch', ({ auth }) => auth.revoke({ all: true })],
]) {
  test(`a revoked ${what} stays revoked through a sweep, a restart and a longer grace`, async (t, store) => {
    const started = await threeSessions(t, store);
    await revoke(started);
    await started.auth.revoke({ user: 'user-2' }); // So that ours is not the newest entry, which is always kept.

    let current = started;
    for (const [wait, changes] of [
      ['1m', { accessTtl: '1s' }],
      ['21m', { clockSkew: '5m' }],
      ['20m'],
      ['5h', { grace: '1d' }],
    ]) {
      started.clock.advance(wait);
      await current.sweep();
      current = await current.restart(changes);
      t.is((await current.api.me(started.pair.access_token)).error, REVOKED, `after another ${wait}`);
    }
  });
}

test('both spellings of an ES256 signature are revoked together', async (t, store) => {
  const { api, pair } = await threeSessions(t, store);
  const ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  const [header, claims, signature] = pair.access_token.split('.');
  const hex = Buffer.from(signature, 'base64url').toString('hex');
  const mirrored = hex.slice(0, 64) + (ORDER - BigInt(`0x${hex.slice(64)}`)).toString(16).padStart(64, '0');
  const twin = [header, claims, Buffer.from(mirrored, 'hex').toString('base64url')].join('.');

  t.is((await api.me(twin)).status, 200);
  await api.invalidate(pair.access_token, 'token');
  t.is((await api.me(twin)).error, REVOKED);
});

test('a user is found by username, and a name that means two people is refused', async (t, store) => {
  const { auth, api } = await startApp(t, store);
  await api.register('Zoë');
  t.deepEqual(await auth.revoke({ user: ' ZOË' }), { revoked: 1 });

  const account = await api.login('zoë');
  const namesake = await auth.issue({ subject: 'Zoë' });
  await t.throwsAsync(auth.revoke({ user: 'Zoë' }), {
    code: 'invalid_request',
    message: /two different people/,
  });
  t.deepEqual(await auth.revoke({ subject: 'Zoë' }), { revoked: 1 });
  t.is((await api.me(namesake.access_token)).error, REVOKED);
  t.is((await api.me(account.access_token)).status, 200);
});

test('a revocation must name exactly one thing', async (t, store) => {
  const { auth, alive } = await threeSessions(t, store);
  for (const request of [
    {},
    { user: undefined },
    { all: false },
    { user: 'user-1', all: true },
    { users: 'user-1' },
    { user: '' },
    undefined,
  ]) {
    await t.throwsAsync(auth.revoke(request), { code: 'invalid_request' });
  }
  t.deepEqual(await alive(), ['ok', 'ok', 'ok']);
});

test('a user lists their own sessions, and can end those and no others', async (t, store) => {
  const { api, pairs, alive } = await threeSessions(t, store);
  const token = pairs[0].access_token;
  const first = (await api.get('/auth/sessions?limit=1', token)).body;
  const second = (await api.get(`/auth/sessions?limit=1&after=${first.next}`, token)).body;
  t.is(second.next, null);
  t.deepEqual(Object.fromEntries([...first.items, ...second.items].map(({ id, current }) => [id, current])), {
    [pairs[0].session_id]: true,
    [pairs[1].session_id]: false,
  });

  const end = (id) => api.send('DELETE', `/auth/sessions/${id}`, { token });
  t.is((await end(pairs[2].session_id)).status, 404);
  t.is((await end('no-such-session')).status, 404);
  t.is((await end(pairs[1].session_id)).status, 204);
  t.deepEqual(await alive(), ['ok', REVOKED, 'ok']);
});

test('a listener that throws does not undo or fail a revocation', async (t, store) => {
  const { auth, alive } = await threeSessions(t, store);
  const heard = [];
  auth.on('*', () => Promise.reject(new Error('broken listener')));
  const stop = auth.on('session_ended', (event) => heard.push(event));
  await auth.revoke({ user: 'user-2', reason: 'lost laptop' });
  stop();
  await auth.revoke({ user: 'user-1' });

  t.deepEqual(await alive(), [REVOKED, REVOKED, REVOKED]);
  t.deepEqual(
    heard.map(({ subject, actor, reason }) => [subject, actor, reason]),
    [['user-2', 'app', 'lost laptop']],
  );
  t.throws(() => auth.on('sesion_ended', () => {}), { message: /Did you mean session_ended/ });
});
