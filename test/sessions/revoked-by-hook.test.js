// `authenticate` revokes its own user, or the password changes, in the middle of a reauthentication.
import { setTimeout as sleep } from 'node:timers/promises';
import { RetokenError } from 'retoken';
import { startApp } from '../support/app.js';
import { PASSWORD } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';
import { gate } from '../support/waiting.js';

/** `hook(auth, credentials)` answers the reauthentications. Any login is accepted. */
async function signedIn(t, store, hook, atLogin = () => {}) {
  const authenticate = async (given) =>
    given.subject ? hook(app.auth, given) : (await atLogin(given), { subject: given.username });
  const app = await startApp(t, { ...store, authenticate });
  const [own, other] = [await app.api.login('ada'), await app.api.login('ada')];
  return {
    ...app,
    own,
    give: (password) => app.api.post('/auth/reauthenticate', { password }, { token: own.access_token }),
    errors: () => Promise.all([own, other].map(async (pair) => (await app.api.me(pair.access_token)).error)),
  };
}

for (const [ending, end] of Object.entries({
  'gives null': () => null,
  'throws account_locked': () => Promise.reject(new RetokenError('account_locked', 'Locked.')),
  fails: () => Promise.reject(new Error('The mail could not be sent.')),
  'gives another user': () => ({ subject: 'bob' }),
})) {
  test(`the guessing session ends too, if the hook revokes its user and then ${ending}`, async (t, store) => {
    let wrong = 0;
    const { give, errors, rows } = await signedIn(t, store, async (auth, { subject }) => {
      if (++wrong < 3) return null;
      await auth.revoke({ subject, reason: 'three wrong passwords' });
      return end();
    });
    for (const guess of ['one guess', 'another']) t.is((await give(guess)).status, 403);
    t.deepEqual(await errors(), [undefined, undefined]);
    t.true((await give('a guess')).status >= 403);
    t.deepEqual(await errors(), ['token_revoked', 'token_revoked']);
    const ended = (await rows('events')).filter(({ type }) => type === 'session_ended');
    t.deepEqual(
      ended.map(({ reason }) => reason),
      ['three wrong passwords', 'three wrong passwords'],
    );
  });
}

test('a session whose password is right is spared by the hook, and not by a timer that the hook has set', async (t, store) => {
  const [timer, slowLogin] = [gate(), gate()];
  let later;
  async function hook(auth, { subject }) {
    await auth.revoke({ subject });
    later = sleep(1)
      .then(timer.wait)
      .then(() => auth.revoke({ subject }));
    return { subject };
  }
  const { api, give, errors } = await signedIn(
    t,
    store,
    hook,
    ({ username }) => username === 'bob' && slowLogin.wait(),
  );
  // While any hook is running, Node keeps track of what each has started.
  const login = api.login('bob');
  await slowLogin.reached;

  t.is((await give(PASSWORD)).status, 204);
  t.deepEqual(await errors(), [undefined, 'token_revoked']);
  timer.open();
  await later;
  t.deepEqual(await errors(), ['token_revoked', 'token_revoked']);
  slowLogin.open();
  await login;
});

test('a reauthentication is refused if the app changes the password while the hook checks the old one', async (t, store) => {
  const checking = gate();
  const { auth, own, give, errors } = await signedIn(t, store, (_auth, { subject }) =>
    checking.wait().then(() => ({ subject })),
  );
  const answer = give('the old password');
  await checking.reached;
  await auth.revoke({ subject: 'ada', except: own.session_id });
  checking.open();
  t.like(await answer, { status: 403, renewal: null });
  t.deepEqual(await errors(), [undefined, 'token_revoked']);
});

test("a reauthentication is refused if the account's password changes while the old one is checked", async (t, store) => {
  // The throttle would put the two in a row, as they come from one address.
  const { api, parts } = await startApp(t, { ...store, loginLimit: 'off' });
  const { access_token: token } = await api.register();
  const [checking, { verify }] = [gate(), parts.passwords];
  parts.passwords.verify = (...args) => (
    (parts.passwords.verify = verify),
    checking.wait().then(() => verify(...args))
  );

  const answer = api.post('/auth/reauthenticate', { password: PASSWORD }, { token });
  await checking.reached;
  const passwords = { current_password: PASSWORD, new_password: 'another long password' };
  t.is((await api.post('/auth/password', passwords, { token })).status, 204);
  checking.open();
  t.like(await answer, { status: 403, renewal: null });
});
