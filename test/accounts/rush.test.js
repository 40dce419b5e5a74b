// Logins that crowd each other, and clients that leave.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { claimsOf, PASSWORD, times } from '../support/http.js';
import { onlyWithAll } from '../support/quick.js';
import { startRelay } from '../support/relay.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore } from '../support/stores.js';
import { eventually, gate } from '../support/waiting.js';

/** An app whose hook notes who is checked, and waits. `requests` has each that has been read. */
async function slowApp(t, callers, options) {
  const [checking, checked, requests] = [gate(callers), [], []];
  async function authenticate({ username }) {
    checked.push(username);
    await checking.wait();
    return { subject: username };
  }
  const mount = (app, auth) => app.use((ctx, next) => (requests.push(ctx), next())).use(auth.routes());
  return { ...(await startApp(t, { authenticate, ...options }, { mount })), checking, checked, requests };
}

function postOn({ url }, path, json, { method = 'POST', token = '' } = {}) {
  const body = JSON.stringify(json);
  const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {});
  socket.write(
    `${method} ${path} HTTP/1.1\r\nHost: app\r\nAuthorization: Bearer ${token}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
  return socket;
}

async function hangUp(sockets, requests) {
  await eventually(
    'all are read',
    () => requests.filter(({ req }) => req.readableEnded).length === sockets.length,
  );
  for (const socket of sockets) socket.destroy();
  await eventually('all have gone', () => requests.every(({ socket }) => socket.destroyed));
}

for (const [who, usernameOf, atOnce] of [
  ['many users', (n) => `user-${n}`, 4],
  ['one user', () => 'user-0', 1],
]) {
  test(`the waiting logins of ${who} are not checked once their clients have gone, and none starts a session`, async (t) => {
    const { api, rows, checking, checked, requests } = await slowApp(t, atOnce);
    const sockets = await times(20, (n) =>
      postOn(api, '/auth/login', { username: usernameOf(n), password: PASSWORD }),
    );
    await checking.reached;
    await hangUp(sockets, requests);
    checking.open();

    const { session_id: id } = await api.login('user-0');
    t.is(checked.length, atOnce + 1);
    t.deepEqual(
      (await rows('sessions')).map((session) => session.id),
      [id],
    );
  });
}

test('a registration whose client has gone leaves the name free', async (t) => {
  const requests = [];
  const mount = (app, auth) => app.use((ctx, next) => (requests.push(ctx), next())).use(auth.routes());
  const { api, parts } = await startApp(t, {}, { mount });
  const [hashing, { hash }] = [gate(), parts.passwords];
  parts.passwords.hash = (...args) => hash(...args).finally(hashing.wait);
  const socket = postOn(api, '/auth/register', { username: 'demo', password: PASSWORD });
  await hashing.reached;
  await hangUp([socket], requests);
  hashing.open();
  t.truthy((await api.register('demo')).access_token);
});

for (const [what, ask] of [
  [
    'a change of password',
    (pair) => [
      '/auth/password',
      { current_password: PASSWORD, new_password: 'a new password' },
      { token: pair.access_token },
    ],
  ],
  [
    "an admin's lock",
    (pair) => [
      `/admin/users/${claimsOf(pair.access_token).sub}`,
      { locked: true, password: 'a new password' },
      { method: 'PATCH', token: SERVICE_KEY },
    ],
  ],
]) {
  test(`${what} ends the thief's session, even if its client has gone`, async (t) => {
    const requests = [];
    const mount = (app, auth) => app.use((ctx, next) => (requests.push(ctx), next())).use(auth.routes());
    const { api, parts } = await startApp(t, {}, { mount });
    const [owner, thief] = [await api.register(), await api.login()];
    requests.length = 0;
    const [hashing, { hash }] = [gate(), parts.passwords];
    parts.passwords.hash = (...args) => hashing.wait().then(() => hash(...args));
    const socket = postOn(api, ...ask(owner));
    await hashing.reached;
    await hangUp([socket], requests);
    hashing.open();
    t.is(
      await eventually('it has ended', async () => (await api.me(thief.access_token)).error),
      'token_revoked',
    );
  });
}

test('a wrong password counts, even if its client has gone', async (t) => {
  const leaving = new AbortController();
  const { auth } = await startApp(t, { authenticate: () => leaving.abort(), loginLimit: '1/1m' });
  const login = (more) => auth.login({ username: 'demo', password: 'wrong', ...more });
  await t.throwsAsync(login({ signal: leaving.signal }), { code: 'invalid_credentials' });
  await t.throwsAsync(login(), { code: 'rate_limited' });
});

test('login() hashes nothing for a signal that is aborted while it waits', async (t) => {
  const { auth, rows } = await startApp(t, { loginLimit: 'off' });
  const leaving = new AbortController();
  const logins = times(40, (n) =>
    auth
      .login({ username: `user-${n}`, password: PASSWORD, signal: leaving.signal })
      .catch(({ code }) => (leaving.abort(), code)),
  );
  t.is((await logins).at(-1), 'unavailable');
  t.true((await rows('events')).length < 20);
  await t.throwsAsync(auth.login({ username: 'demo', password: PASSWORD, signal: leaving }), {
    message: /must be an AbortSignal/,
  });
});

onlyWithAll(test.serial)(
  'logins that get no turn are refused, while those ahead are still being checked',
  async (t) => {
    const { api, checking } = await slowApp(t, 4);
    const login = (n) => api.post('/auth/login', { username: `user-${n}`, password: PASSWORD });
    const first = times(4, login);
    await checking.reached;
    const refused = await login(4);
    t.deepEqual([refused.status, refused.headers.get('Retry-After')], [503, '1']);
    checking.open();
    t.deepEqual(
      (await first).map(({ status }) => status),
      [200, 200, 200, 200],
    );
  },
);

for (const [how, start] of [
  ['logins', (api) => api.post('/auth/login', { username: 'demo', password: PASSWORD })],
  ['sessions from /admin', (api) => api.post('/admin/sessions', { subject: 'demo' }, { token: SERVICE_KEY })],
]) {
  testWith(HAS_POSTGRES, NEEDS_POSTGRES)(
    `40 ${how} of one user at once, 8 ms from the database, all succeed`,
    async (t) => {
      const store = await postgresStore(t);
      const relay = await startRelay(t, store.databaseUrl);
      const authenticate = ({ username }) => sleep(1, { subject: username });
      const { api } = await startApp(t, {
        ...store,
        databaseUrl: relay.url,
        loginLimit: 'off',
        authenticate,
      });
      relay.delay = 8;
      const answers = await times(40, () => start(api));
      t.deepEqual(
        answers.flatMap(({ body }) => body.error_description ?? []),
        [],
      );
    },
  );
}
