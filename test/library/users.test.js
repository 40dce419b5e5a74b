import { SERVICE_KEY, startApp } from '../support/app.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { testEachStore } from '../support/stores.js';

testEachStore('auth.users manages built-in accounts, with the fields of the routes', async (t, store) => {
  const { auth, api } = await startApp(t, store);
  const created = await auth.users.create({ username: 'Demo', password: PASSWORD, roles: ['editor'] });
  t.deepEqual(
    [await auth.users.get('demo'), await auth.users.get(created.id), await auth.users.get('nobody')],
    [created, created, null],
  );
  t.deepEqual(await auth.users.list(), (await api.get('/admin/users', SERVICE_KEY)).body);

  const { access_token } = await api.login();
  t.like(await auth.users.update(created.id, { roles: [] }), { roles: [] });
  t.deepEqual((await api.me(access_token)).body.roles, []);
  await auth.users.update(created.id, { password: 'a new password' });
  t.is((await api.me(access_token)).error, 'token_revoked');
  await t.throwsAsync(auth.users.update(created.id, { password: undefined }), {
    message: /must name a field/,
  });

  await auth.users.delete(created.id);
  await t.throwsAsync(auth.users.delete(created.id), { code: 'not_found' });
});

testEachStore("an account's id may be given, unless an account or a session has it", async (t, store) => {
  const { auth, api } = await startApp(t, store);
  const create = (id, username) =>
    api.post('/admin/users', { id, username, password: PASSWORD }, { token: SERVICE_KEY });
  t.is((await create(7, 'demo')).body.id, '7');
  t.is(claimsOf((await api.login()).access_token).sub, '7');
  await auth.issue({ subject: 8 });
  t.like(await create('7', 'other'), {
    status: 409,
    body: { error_description: 'An account already has the id "7".' },
  });
  t.like(await create(8, 'other'), {
    error: 'id_taken',
    body: { error_description: 'A session already has the id "8".' },
  });
});
