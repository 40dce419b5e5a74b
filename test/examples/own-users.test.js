import { join } from 'node:path';
import test from 'ava';
import Database from 'better-sqlite3';
import { runExample } from '../support/examples.js';
import { PASSWORD } from '../support/http.js';

test("a user of the app's own table signs up, logs in, changes plan and leaves", async (t) => {
  const { api, cwd } = await runExample(t, 'own-users.js');
  const email = 'demo@example.com';
  const signedUp = await api.post('/users', { email, password: PASSWORD });
  t.is(signedUp.status, 201);
  t.is((await api.post('/users', { email, password: PASSWORD })).status, 409);
  t.is((await api.post('/users', { email: 7, password: PASSWORD })).status, 400);
  t.is((await api.post('/auth/login', { username: email, password: 'wrong' })).status, 401);

  const pair = await api.login(email);
  t.is((await api.get('/reports', pair.access_token)).status, 403);
  new Database(join(cwd, 'data/users.sqlite')).exec("UPDATE users SET plan = 'paid'").close();
  const { access_token: token } = (await api.refresh(pair.refresh_token)).body;
  t.deepEqual((await api.get('/reports', token)).body, { for: email });

  new Database(join(cwd, 'data/users.sqlite')).exec("UPDATE users SET email = 'new@example.com'").close();
  t.is((await api.post('/auth/reauthenticate', { password: PASSWORD }, { token })).status, 204);

  t.is((await api.send('DELETE', '/users/me', { token })).status, 204);
  t.is((await api.me(signedUp.body.access_token)).error, 'token_revoked');
  t.is((await api.post('/auth/login', { username: 'new@example.com', password: PASSWORD })).status, 401);
});
