import test from 'ava';
import { runExample } from '../support/examples.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { connect } from '../support/sockets.js';
import { eventually } from '../support/waiting.js';

async function start(t) {
  const running = await runExample(t, 'sessions.ts');
  const enter = (path) => async (email, more, options) =>
    (await running.api.post(path, { email, username: email, password: PASSWORD, ...more }, options)).body;
  return { ...running, signUp: enter('/users'), logIn: enter('/login') };
}

test('a user is remembered or not, sees their devices, and signs the others out', async (t) => {
  const { api, url, signUp, logIn } = await start(t);
  const first = await signUp('demo@example.com');
  const short = await logIn(
    'demo@example.com',
    { remember: 'false' },
    { headers: { 'User-Agent': 'A shared computer' } },
  );
  const { access_token: token, remember } = await logIn('demo@example.com', { remember: 'on' });
  t.deepEqual([short.remember, remember], [false, undefined]);
  t.is((await logIn('demo@example.com', { password: 'wrong' })).error, 'invalid_credentials');

  const devices = (await api.get('/devices', token)).body;
  t.is(devices.length, 3);
  t.like(
    devices.find(({ id }) => id === short.session_id),
    { user_agent: 'A shared computer', ip: '127.0.0.1' },
  );

  const socket = await connect(t, url, first.access_token);
  t.is(socket.greeting, 'Hello, demo@example.com');
  t.deepEqual((await api.send('DELETE', '/devices/others', { token })).body, { revoked: 2 });
  t.is(await socket.closed, 'revoked');
  t.is(await (await connect(t, url, first.access_token)).closed, 'token_revoked');
  t.is((await api.get('/devices', token)).body.length, 1);
});

test('a user switches organisation, and resets their password', async (t) => {
  const { api, output, signUp, logIn } = await start(t);
  const { access_token: token } = await signUp('demo@example.com');
  t.is((await api.get('/projects', token)).status, 403);
  t.is((await api.send('PUT', '/org/east', { token })).status, 403);
  await api.send('PUT', '/org/south', { token });
  t.deepEqual((await api.get('/projects', token)).body, { of: 'south' });

  await api.post('/forgot', { email: 'demo@example.com' });
  const code = await eventually('the code is sent', () => /reset code: (\S+)\n/.exec(output.stdout)?.[1]);
  t.is((await api.post('/reset', { code, password: 'a new password' })).status, 204);
  t.is((await api.me(token)).error, 'token_revoked');
  t.truthy((await logIn('demo@example.com', { password: 'a new password' })).access_token);
});

test('an admin gives the password again, and demotes a member at once', async (t) => {
  const { api, url, signUp } = await start(t);
  const [admin, member] = [await signUp('admin@example.com'), await signUp('member@example.com')];
  const { sub, roles } = claimsOf(member.access_token);
  t.deepEqual(roles, ['editor']);
  const socket = await connect(t, url, member.access_token);

  const { renewal: token } = await api.post(
    '/auth/reauthenticate',
    { password: PASSWORD },
    { token: admin.access_token },
  );
  t.is((await api.post(`/members/${sub}/demote`, {}, { token })).status, 204);
  t.deepEqual((await api.me(member.access_token)).body.roles, []);
  t.is(await socket.closed, 'changed');
});
