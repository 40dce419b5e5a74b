import { startApp } from '../support/app.js';
import { times } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

test('a session ends after IDLE_TTL, which a renewal or a refresh starts again', async (t, store) => {
  const { auth, api, clock } = await startApp(t, { ...store, idleTtl: '1h' });
  const [idle, renewed, refreshed] = await times(3, () => auth.issue({ subject: 'user-1' }));
  clock.advance('59m');
  await api.get('/', renewed.access_token);
  const next = (await api.refresh(refreshed.refresh_token)).body;
  clock.advance('1m');

  t.is((await api.get('/', idle.access_token)).error, 'token_expired');
  t.is((await api.refresh(idle.refresh_token)).error, 'invalid_grant');
  t.is((await api.get('/auth/sessions', next.access_token)).body.items.length, 2);
  t.is((await api.refresh(renewed.refresh_token)).status, 200);
  t.is((await api.refresh(next.refresh_token)).status, 200);
});

test('a session ends at SESSION_TTL however active it is', async (t, store) => {
  const { auth, api, clock } = await startApp(t, { ...store, sessionTtl: '1d' });
  const { refresh_token } = await auth.issue({ subject: 'user-1' });
  clock.advance('1439m');
  const { body } = await api.refresh(refresh_token);
  t.is(body.expires_in, 60);
  clock.advance('1m');
  t.is((await api.refresh(body.refresh_token)).error, 'invalid_grant');
  t.is((await api.get('/', body.access_token)).status, 401);
});

test('raising the lifetimes brings no session back', async (t, store) => {
  const { auth, clock, restart } = await startApp(t, { ...store, idleTtl: '30m' });
  const pair = await auth.issue({ subject: 'user-1' });
  clock.advance('31m');
  const { api } = await restart({ idleTtl: '30d', sessionTtl: '300d', grace: '1d' });
  t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
  t.is((await api.get('/', pair.access_token)).status, 401);
});

test('lowering IDLE_TTL leaves no earlier token outliving its session', async (t, store) => {
  const { auth, clock, restart } = await startApp(t, store);
  const first = await auth.issue({ subject: 'user-1' });
  const later = await restart({ idleTtl: '1m' });
  await later.auth.refresh(first.refresh_token);
  t.is((await later.rows('sessions'))[0].ends_at, clock() + 20 * 60_000);
});

test('a login beyond MAX_SESSIONS ends the least recently used session', async (t, store) => {
  const { auth, api, clock } = await startApp(t, { ...store, maxSessions: 2 });
  const login = (subject) => (clock.advance('1s'), auth.issue({ subject }));
  const [someoneElse, oldest, unused] = [await login('user-2'), await login('user-1'), await login('user-1')];
  clock.advance('1s');
  await api.refresh(oldest.refresh_token);
  const newest = await login('user-1');

  t.is((await api.me(unused.access_token)).error, 'token_revoked');
  for (const { access_token } of [someoneElse, oldest, newest])
    t.is((await api.me(access_token)).status, 200);
});

test('parallel logins never leave more than MAX_SESSIONS', async (t, store) => {
  const { auth, rows } = await startApp(t, { ...store, maxSessions: 3 });
  await times(12, () => auth.issue({ subject: 'user-1' }));
  t.is((await rows('sessions')).length, 3);
});

test('after many logins and logouts, memory and the store hold only the live sessions', async (t, store) => {
  const { auth, api, clock, parts, rows, sweep } = await startApp(t, {
    ...store,
    idleTtl: '2h',
    eventTtl: '2h',
  });
  await auth.issue({ subject: 'left idle' });
  const active = await auth.issue({ subject: 'active' });
  for (let round = 0; round < 30; round++) {
    await times(10, async (n) =>
      auth.revoke({ session: (await auth.issue({ subject: `user-${n}` })).session_id }),
    );
  }
  t.is(parts.revocations.size(), 300);

  clock.advance('110m');
  const next = await auth.refresh(active.refresh_token);
  clock.advance('110m');
  await sweep();

  t.is(parts.revocations.size(), 0);
  t.deepEqual(
    (await rows('sessions')).map(({ subject }) => subject),
    ['active'],
  );
  t.is((await rows('revocations')).length, 2, 'the first key, and the head of the log');
  t.is((await rows('events')).length, 0);
  t.is((await api.refresh(next.refresh_token)).status, 200);
});
