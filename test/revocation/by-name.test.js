// What a list of sessions shows as the user can be revoked.
import { SERVICE_KEY, startApp } from '../support/app.js';
import { appAndCommand } from '../support/operator.js';
import { testEachStore as test } from '../support/stores.js';

const SEVEN = { subject: '7', name: 'seven@example.com' };
const subjectsIn = async (rows) => (await rows('sessions')).map(({ subject }) => subject).sort();

test('the command finds a user by the name that its list shows', async (t, store) => {
  const { auth, api, json, file } = await appAndCommand(t, store);
  for (const target of [
    ['--user', 'seven@example.com'],
    ['--file', file('users.txt', 'Seven@Example.com\n')],
  ]) {
    const [named, unnamed] = [await auth.issue(SEVEN), await auth.issue({ subject: '7' })];
    t.is((await api.get('/admin/sessions?user=seven@example.com', SERVICE_KEY)).body.items.length, 2);
    t.like(await json('revoke', ...target), { revoked: 2 });
    for (const { access_token } of [named, unnamed])
      t.is((await api.me(access_token)).error, 'token_revoked');
  }
});

test('a name stays known after its sessions have been revoked', async (t, store) => {
  const { auth, json } = await appAndCommand(t, store);
  await auth.issue(SEVEN);
  for (const revoked of [1, 0]) t.deepEqual(await json('revoke', '--user', SEVEN.name), { revoked });
  t.regex(JSON.stringify(await json('events', '--user', SEVEN.name)), /session_ended/);
});

test("a name is not taken for its former holder's alone", async (t, store) => {
  const { auth } = await startApp(t, store);
  await auth.revoke({ session: (await auth.issue({ ...SEVEN, subject: 'former' })).session_id });
  await auth.issue({ subject: 'former' });
  await auth.issue(SEVEN);
  await t.throwsAsync(auth.revoke({ user: SEVEN.name }), { message: /ambiguous.*former and 7/ });
});

test('any name is found, and only as a whole', async (t, store) => {
  const { auth } = await startApp(t, store);
  for (const name of ['Ørjan Ösé', '100%_?', 'a "b" \\', 'x","roles":[]', '😀'.repeat(100)]) {
    await auth.issue({ subject: '7', name, claims: { half: '\ud83d', inner: { name: 'inner', roles: [] } } });
    for (const user of ['inner', 'x', '%', 'Ørjan']) t.deepEqual(await auth.revoke({ user }), { revoked: 0 });
    t.deepEqual(await auth.revoke({ user: name }), { revoked: 1 }, name);
  }
});

test('a name follows loadUser, and counts beside the username of a login', async (t, store) => {
  const { auth, api } = await startApp(t, {
    ...store,
    authenticate: () => SEVEN,
    loadUser: () => ({ name: 'renamed@example.com' }),
  });
  await auth.refresh((await api.login('seven')).refresh_token);
  t.deepEqual(await auth.revoke({ user: 'renamed@example.com' }), { revoked: 1 });
});

test('a name counts only where no subject or username matches', async (t, store) => {
  const { auth, api, rows } = await startApp(t, store);
  await api.register('demo');
  await auth.issue({ subject: 'user-1' });
  await auth.issue({ subject: 'a', name: 'user-1' });
  await auth.issue({ subject: 'b', name: 'demo' });

  for (const user of ['user-1', 'demo']) t.deepEqual(await auth.revoke({ user }), { revoked: 1 });
  t.deepEqual(await auth.revoke({ user: 'demo' }), { revoked: 0 });
  t.deepEqual(await auth.revoke({ subject: 'user-1' }), { revoked: 0 });
  t.deepEqual(await subjectsIn(rows), ['a', 'b']);
});

test('a username that only the audit events remember does not hide a name', async (t, store) => {
  const { auth, api } = await startApp(t, { ...store, authenticate: () => ({ subject: 'former' }) });
  await api.invalidate((await api.login(SEVEN.name)).access_token);
  await auth.issue(SEVEN);
  t.deepEqual(await auth.revoke({ user: SEVEN.name }), { revoked: 1 });
});

test('a name that two people have is refused, unless the session of one has timed out', async (t, store) => {
  const { auth, clock, rows } = await startApp(t, { ...store, idleTtl: '1h' });
  await auth.issue(SEVEN);
  clock.advance('30m');
  await auth.issue({ ...SEVEN, subject: '8' });
  await t.throwsAsync(auth.revoke({ user: SEVEN.name }), { code: 'invalid_request', message: /ambiguous/ });
  t.deepEqual(await subjectsIn(rows), ['7', '8']);
  clock.advance('30m');
  t.deepEqual(await auth.revoke({ user: SEVEN.name }), { revoked: 1 });
});
