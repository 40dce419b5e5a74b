// A revocation that comes while authenticate is still checking a password.
import { setTimeout as sleep } from 'node:timers/promises';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { PASSWORD, times } from '../support/http.js';
import { commandOn } from '../support/operator.js';
import { testEachStore as test } from '../support/stores.js';
import { gate } from '../support/waiting.js';

const USER = { subject: 'user-1', name: 'Demo User' };
const login = (api, username = 'demo') => api.post('/auth/login', { username, password: PASSWORD });

/** Starts a login, and resolves once authenticate has it. `finish()` lets it go on, and gives its answer. */
async function midLogin(t, store) {
  const { wait, reached, open } = gate();
  const started = await startApp(t, { ...store, authenticate: () => wait().then(() => USER) });
  const other = await started.another();
  const answer = login(started.api);
  await reached;
  return { ...started, other, finish: () => (open(), answer) };
}

for (const [how, revoke] of [
  ['by subject', ({ auth }) => auth.revoke({ subject: 'user-1' })],
  [
    'in another process',
    ({ other }) => other.api.post('/admin/revoke', { user: 'user-1' }, { token: SERVICE_KEY }),
  ],
  ['by a username that has no session yet', ({ auth }) => auth.revoke({ user: 'DEMO' })],
  ['by a name that has no session yet', ({ auth }) => auth.revoke({ user: 'Demo User' })],
  ['of everyone', ({ auth }) => auth.revoke({ all: true })],
  [
    'by a logout everywhere',
    async ({ auth, api }) => api.invalidate((await auth.issue(USER)).access_token, 'all'),
  ],
  [
    'by the command, from a file',
    async ({ auth }, { json, file }) => {
      await auth.issue(USER);
      await json('revoke', '--file', file('users.txt', 'user-1\n'));
    },
  ],
]) {
  test(`a login leaves no session after a revocation ${how}, and the next one works`, async (t, store) => {
    const started = await midLogin(t, store);
    await revoke(started, commandOn(t, store));
    started.clock.advance('10s');
    await started.sweep();

    t.like(await started.finish(), { status: 401, error: 'invalid_credentials' });
    t.deepEqual((await started.api.get('/admin/sessions', SERVICE_KEY)).body.items, []);
    t.is((await login(started.api)).status, 200);
  });
}

test("a login is not harmed by the end of another user's sessions, or of one of its own", async (t, store) => {
  const { auth, finish } = await midLogin(t, store);
  await auth.revoke({ subject: 'user-2' });
  await auth.revoke({ session: (await auth.issue(USER)).session_id });
  t.is((await finish()).status, 200);
});

test('an authenticate that itself signs the other devices out still logs its user in', async (t, store) => {
  const authenticate = () => auth.revoke({ subject: 'user-1' }).then(() => USER);
  const { auth, api } = await startApp(t, { ...store, authenticate });
  const [first, second] = [await api.login(), await api.login()];
  t.is((await api.me(first.access_token)).error, 'token_revoked');
  t.is((await api.me(second.access_token)).status, 200);
});

test('an authenticate keeps that right while the logins of other users come and go', async (t, store) => {
  const { wait, reached, open } = gate();
  async function authenticate({ username }) {
    if (username === 'demo') await wait().then(() => auth.revoke({ subject: username }));
    return { subject: username };
  }
  const { auth, api } = await startApp(t, { ...store, authenticate });
  const slow = login(api);
  await reached;
  await api.login('other');
  open();
  t.is((await slow).status, 200);
});

for (const request of [{ subject: 'user-1' }, { user: 'demo' }]) {
  test(`revoke(${JSON.stringify(request)}) waits for a login that is about to commit, and ends it`, async (t, store) => {
    const { other, parts, rows, finish } = await midLogin(t, store);
    const { write } = parts.store;
    let revoking;
    async function pauseBeforeCommit(result) {
      if (!result?.result?.token) return result;
      revoking = other.auth.revoke(request);
      await sleep(200);
      return result;
    }
    parts.store.write = (work, lane) => write((db) => work(db).then(pauseBeforeCommit), lane);
    await finish();
    t.deepEqual([await revoking, await rows('sessions')], [{ revoked: 1 }, []]);
  });
}

test('logins that finish just as the revocation is made do not survive it', async (t, store) => {
  let current;
  const { auth, api, rows } = await startApp(t, {
    ...store,
    loginLimit: 'off',
    authenticate: () => current.wait().then(() => USER),
  });
  for (let round = 0; round < 10; round++) {
    current = gate(4);
    const logins = times(4, () => login(api));
    await current.reached;
    setTimeout(current.open, round % 3);
    await Promise.all([auth.revoke(round % 2 ? { user: 'demo' } : { subject: 'user-1' }), logins]);
    t.deepEqual(await rows('sessions'), []);
  }
});
