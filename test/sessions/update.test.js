// Changes to a session that is under way.
import test from 'ava';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { claimsOf } from '../support/http.js';
import { testEachStore } from '../support/stores.js';
import { gate } from '../support/waiting.js';

const asService = (json) => ({ json, token: SERVICE_KEY });

testEachStore("a session's claims are merged, from the next request in any process", async (t, store) => {
  const { auth, another, rows } = await startApp(t, store);
  const { api } = await another();
  const pair = await auth.issue({ subject: 'user-1', claims: { org: 'north', tier: 1, trial: true } });
  const sibling = await auth.issue({ subject: 'user-1', claims: { org: 'north' } });

  await auth.updateSession(pair.session_id, { claims: { org: 'south', trial: null } });
  const { body, renewal } = await api.me(pair.access_token);
  t.like(body, { org: 'south', tier: 1, trial: undefined });
  t.like(await api.me(sibling.access_token), { body: { org: 'north' }, renewal: null });

  const patched = await api.send(
    'PATCH',
    `/admin/sessions/${pair.session_id}`,
    asService({ claims: { org: 'east' } }),
  );
  t.like(patched, { status: 200, body: { id: pair.session_id } });
  for (const token of [pair.access_token, renewal]) t.is((await api.me(token)).body.org, 'east');
  t.is(claimsOf((await auth.refresh(pair.refresh_token)).access_token).org, 'east');
  const events = (await rows('events')).filter(({ type }) => type === 'session_changed');
  t.deepEqual(events.map(({ reason }) => reason).sort(), ['claims: org', 'claims: org, trial']);
});

test('an update that cannot hold is refused, and changes nothing', async (t) => {
  const { auth, api, clock, rows } = await startApp(t);
  const roles = Array.from({ length: 16 }, (_, n) => `${n}${'r'.repeat(250)}`);
  const [live, ended, idle] = [
    await auth.issue({ subject: 'user-1', roles, claims: { a: 'a'.repeat(1000) } }),
    await auth.issue({ subject: 'user-1' }),
    await auth.issue({ subject: 'user-1', idleTtl: '1m' }),
  ].map(({ session_id }) => session_id);
  const account = await api.register();
  await auth.users.update(claimsOf(account.access_token).sub, { claims: { org: 'north' } });
  await auth.revoke({ session: ended });
  clock.advance('1m');
  const before = [await rows('sessions'), await rows('events')];

  for (const [id, claims, message] of [
    ...['unknown', ended, idle].map((id) => [id, { org: 'south' }, /no live session/]),
    [live, { roles: ['admin'] }, /"roles", which is a reserved name/],
    [live, { b: 'b'.repeat(3500) }, /at most 4 KiB/],
    [live, { b: 'b'.repeat(2000) }, /over 8 KiB/],
    [account.session_id, { org: 'south' }, /The account has the claim "org"/],
  ])
    await t.throwsAsync(auth.updateSession(id, { claims }), { message });
  await t.throwsAsync(auth.userChanged('user-1'), { message: /no loadUser/ });
  await t.throwsAsync(auth.userChanged('user-1', { claims: { b: 'b'.repeat(2000) } }), {
    message: /over 8 KiB/,
  });
  await t.throwsAsync(auth.userChanged(claimsOf(account.access_token).sub, { roles: [] }), {
    message: /built-in/,
  });
  await t.throwsAsync(auth.revoke({ subject: 'user-1', except: account.session_id }), { code: 'not_found' });
  await t.throwsAsync(auth.revoke({ all: true, except: live }), {
    message: /except only with user or subject/,
  });
  t.deepEqual([await rows('sessions'), await rows('events')], before);
});

test("an update replaces a claim that authenticate gave, and loadUser sees the session's claims", async (t) => {
  const { auth, api, another } = await startApp(t, {
    authenticate: () => ({ subject: 7, claims: { org: 'north' } }),
  });
  const { access_token, session_id } = await api.login();
  await auth.updateSession(session_id, { claims: { org: 'south' } });
  t.is((await api.me(access_token)).body.org, 'south');

  const other = await another({
    loadUser: (_subject, { claims }) => ({ roles: [`member of ${claims.org}`] }),
  });
  await auth.updateSession(session_id, { claims: { org: 'east' } });
  t.deepEqual((await other.api.me(access_token)).body.roles, ['member of east']);
});

testEachStore(
  "a user kept elsewhere has the values that were given, or else loadUser's, from the next request",
  async (t, store) => {
    let user = { name: 'Demo', roles: ['admin'] };
    const { auth, api } = await startApp(t, { ...store, loadUser: () => user });
    const tokens = [
      (await auth.issue({ subject: 7 })).access_token,
      (await auth.issue({ subject: 7 })).access_token,
    ];

    const changed = await api.send(
      'POST',
      '/admin/user-changed',
      asService({ subject: 7, roles: ['editor'] }),
    );
    t.deepEqual(changed.body, { changed: 2 });
    for (const token of tokens) t.like((await api.me(token)).body, { name: 'Demo', roles: ['editor'] });

    user = { name: 'Demo', roles: ['viewer'] };
    await auth.userChanged(7);
    t.deepEqual((await auth.verify(tokens[0])).roles, ['viewer']);
    t.deepEqual((await api.me(tokens[1])).body.roles, ['viewer']);

    user = null;
    await auth.userChanged(7);
    await t.throwsAsync(auth.verify(tokens[0]), { code: 'token_revoked' });
    t.is((await api.me(tokens[1])).error, 'token_revoked');
    t.deepEqual(await auth.userChanged('nobody'), { changed: 0 });
  },
);

for (const [way, newToken] of Object.entries({
  renewal: async ({ api }, pair) => (await api.me(pair.access_token)).renewal,
  refresh: async ({ auth }, pair) => (await auth.refresh(pair.refresh_token)).access_token,
  reauthentication: async ({ auth }, pair) => (await auth.reauthenticate(pair.access_token)).access_token,
})) {
  testEachStore(`a demotion while a ${way} is asking loadUser is not lost`, async (t, store) => {
    const slow = gate();
    let roles = ['admin'];
    const app = await startApp(t, {
      ...store,
      loadUser: (_subject, _session, user = { roles }) => slow.wait().then(() => user),
    });
    const pair = await app.auth.issue({ subject: 'user-1', roles });
    app.clock.advance('30m');
    const asking = newToken(app, pair);
    await slow.reached;
    roles = [];
    await app.auth.userChanged('user-1');
    slow.open();
    t.deepEqual(claimsOf(await asking).roles, []);
  });
}

testEachStore(
  'the other devices are signed out by the call, the admin route or the user',
  async (t, store) => {
    const { auth, api } = await startApp(t, store);
    const own = await auth.issue({ subject: 'user-1' });
    const stranger = await auth.issue({ subject: 'user-2' });
    const target = { subject: 'user-1', except: own.session_id };
    for (const signOut of [
      () => auth.revoke(target),
      () => api.send('POST', '/admin/revoke', asService({ user: 'user-1', except: own.session_id })),
      () => api.invalidate(own.access_token, 'others'),
    ]) {
      const other = await auth.issue({ subject: 'user-1' });
      await signOut();
      const answers = await Promise.all(
        [other, own, stranger].map(({ access_token }) => api.me(access_token)),
      );
      t.deepEqual(
        answers.map(({ status }) => status),
        [401, 200, 200],
      );
    }
    t.is((await api.post('/auth/invalidate', { Scope: 'others' }, { token: own.access_token })).status, 400);
    await api.invalidate(own.access_token, 'token');
    t.is((await api.invalidate(own.access_token, 'others')).error, 'token_revoked');
  },
);

test("an admin's token changes neither a session nor a user who is kept elsewhere", async (t) => {
  const { auth, api } = await startApp(t);
  const { access_token: token, session_id } = await auth.issue({
    subject: 'user-1',
    roles: ['retoken:admin'],
  });
  t.is(
    (await api.send('PATCH', `/admin/sessions/${session_id}`, { token, json: { claims: {} } })).status,
    403,
  );
  t.is((await api.post('/admin/user-changed', { subject: 'user-1', roles: [] }, { token })).status, 403);
});

testEachStore(
  'values that are given undo no earlier change that loadUser has yet to tell',
  async (t, store) => {
    let user = { roles: ['admin'] };
    const { auth, api } = await startApp(t, { ...store, loadUser: () => user });
    const [first, second] = [await auth.issue({ subject: 7 }), await auth.issue({ subject: 7 })];
    user = { roles: [] };
    await auth.userChanged(7);
    await auth.userChanged(7, { name: 'Renamed' });
    t.like((await api.me(first.access_token)).body, { name: 'Renamed', roles: { length: 0 } });
    user = null;
    t.is((await api.me(second.access_token)).error, 'token_revoked');
  },
);

testEachStore(
  'values that are given win over a lagging loadUser, until the new token is renewed',
  async (t, store) => {
    const { auth, api, clock, another } = await startApp(t, {
      ...store,
      loadUser: () => ({ roles: ['old'] }),
    });
    const other = await another();
    const [{ access_token, session_id }, idle] = [
      await auth.issue({ subject: 7 }),
      await auth.issue({ subject: 7 }),
    ];
    await auth.userChanged(7, { roles: ['new'] });
    await auth.userChanged(7, { name: 'Renamed' });
    await auth.updateSession(session_id, { claims: { org: 'north' } });

    const { renewal, body } = await api.me(access_token);
    t.like(body, { roles: ['new'], name: 'Renamed', org: 'north' });
    t.deepEqual((await auth.verify(access_token)).roles, ['new']);
    t.deepEqual((await other.api.me(access_token)).body.roles, ['new']);
    t.deepEqual((await auth.verify((await auth.refresh(idle.refresh_token)).access_token)).roles, ['new']);
    clock.advance('15m');
    t.deepEqual((await api.me(renewal)).body.roles, ['old']);
  },
);
