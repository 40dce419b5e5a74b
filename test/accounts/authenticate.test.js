// What an app's own check of a password can do to a login, and to the logins beside it.
import test from 'ava';
import { RetokenError } from 'retoken';
import { startApp } from '../support/app.js';
import { logOf } from '../support/guarded.js';
import { claimsOf, PASSWORD, times } from '../support/http.js';
import { gate } from '../support/waiting.js';

const attempt = (api, username = 'demo', password = 'a wrong guess') =>
  api.post('/auth/login', { username, password });

for (const [what, thrown, status] of [
  ['invalid_credentials', new RetokenError('invalid_credentials', 'Ask the help desk.'), 401],
  [
    'an error of its own with that code',
    Object.assign(new Error('No.'), { code: 'invalid_credentials' }),
    401,
  ],
  ['account_locked', new RetokenError('account_locked', 'Locked.'), 403],
  ['not_found', new RetokenError('not_found', 'No such user.'), 404],
]) {
  test(`an authenticate that throws ${what} is counted, throttled and recorded`, async (t) => {
    let checks = 0;
    const authenticate = () => (checks++, Promise.reject(thrown));
    const { api, rows } = await startApp(t, { authenticate, loginLimit: '3/15m' });
    const answers = await times(5, () => attempt(api));

    t.deepEqual(answers.map((answer) => answer.status).sort(), [status, status, status, 429, 429]);
    t.is(checks, 3);
    t.is(
      answers.find((answer) => answer.status === status).body.error_description,
      thrown instanceof RetokenError ? thrown.message : 'The username or the password is wrong.',
    );
    t.deepEqual(
      (await rows('events')).filter(({ type }) => type === 'login_failed').map(({ reason }) => reason),
      Array(3).fill(status === 401 ? null : thrown.code),
    );
  });
}

for (const [how, fail] of [
  ['throws', () => Promise.reject(new Error('A damaged row.'))],
  ['throws unavailable', () => Promise.reject(new RetokenError('unavailable', 'A shard is down.'))],
  ['gives no subject', () => ({})],
]) {
  test(`if authenticate ${how} for some users of an address, the others get in`, async (t) => {
    const { wait, open } = gate();
    const authenticate = ({ username }) =>
      wait().then(() => (username.startsWith('broken') ? fail() : { subject: username }));
    const { api, parts } = await startApp(t, { authenticate });
    const { attempt: throttled } = parts.throttle;
    let arrived = 0;
    parts.throttle.attempt = (...args) => (++arrived === 20 && setImmediate(open), throttled(...args));

    const answers = await times(20, (n) => attempt(api, `${n < 6 ? 'broken' : 'user'}-${n}`));
    t.deepEqual(
      answers.map(({ status }) => status),
      [...Array(6).fill(503), ...Array(14).fill(200)],
    );
  });
}

test('an outage of authenticate locks nobody out afterwards', async (t) => {
  let isDown = true;
  const authenticate = () => (isDown ? Promise.reject(new Error('down')) : { subject: 'user-1' });
  const { api, rows } = await startApp(t, { authenticate, loginLimit: '2/15m' });
  for (let n = 0; n < 3; n++) t.like(await attempt(api), { status: 503, error: 'unavailable' });
  isDown = false;
  t.is((await attempt(api)).status, 200);
  t.false((await rows('events')).some(({ type }) => type === 'login_failed'));
});

test("a hook's failure is told in its own words only if it is our unavailable", async (t) => {
  for (const [thrown, description, retryAfter] of [
    [new Error('A private detail.'), 'The password could not be checked. Try again.', '1'],
    [
      new RetokenError('internal_error', 'A private detail.'),
      'The password could not be checked. Try again.',
      '1',
    ],
    [new RetokenError('unavailable', 'Back at noon.', { retryAfter: 60 }), 'Back at noon.', '60'],
  ]) {
    const { api } = await startApp(t, { authenticate: () => Promise.reject(thrown) });
    const { status, body, headers } = await attempt(api);
    t.deepEqual([status, body.error_description, headers.get('Retry-After')], [503, description, retryAfter]);
  }
});

test('a user who is kept elsewhere cannot change a password here', async (t) => {
  const { api } = await startApp(t, { authenticate: () => ({ subject: 'user-1' }) });
  const passwords = { current_password: PASSWORD, new_password: PASSWORD };
  const answer = await api.post('/auth/password', passwords, { token: (await api.login()).access_token });
  t.like(answer, {
    status: 403,
    body: { error_description: 'This user is kept elsewhere. Change the password there.' },
  });
});

test('a wrong password counts even if it cannot be recorded', async (t) => {
  const { api, parts } = await startApp(t, { authenticate: () => null, loginLimit: '1/15m' });
  parts.store.write = () => Promise.reject(new RetokenError('unavailable', 'The disk is full.'));
  t.is((await attempt(api)).status, 503);
  t.is((await attempt(api)).status, 429);
});

test('the name is the username unless authenticate gives one', async (t) => {
  const { api } = await startApp(t, { authenticate: () => ({ subject: 'user-1' }) });
  t.like(claimsOf((await api.login('Demo')).access_token), { sub: 'user-1', name: 'Demo' });
});

test.serial('a result that is no good, or too large for a token, is 503 and the log says why', async (t) => {
  const roles = Array.from({ length: 40 }, (_, n) => `${n}`.padEnd(250, 'x'));
  for (const [user, cause] of [
    [{ subject: 'user-1', roles }, /authenticate failed.*8 KiB|8 KiB.*authenticate failed/],
    [{ subject: 7.5 }, /subject must be a string/],
  ]) {
    const { api, rows } = await startApp(t, { authenticate: () => user, logLevel: 'error' });
    const lines = await logOf(async () => t.is((await attempt(api, 'demo', PASSWORD)).status, 503));
    t.regex(lines.join(), cause);
    t.deepEqual(await rows('sessions'), []);
  }
});

test.serial("an account's roles win over those given for its id, with one warning", async (t) => {
  const { auth, api } = await startApp(t, { logLevel: 'warn' });
  const { sub: subject } = claimsOf((await api.register()).access_token);
  const quiet = await logOf(async () => {
    await auth.issue({ subject, claims: { device: 'till-3' } });
    await auth.issue({ subject, name: 'demo', roles: [] });
    await auth.issue({ subject: 'user-1', roles: ['viewer'] });
  });
  t.deepEqual(quiet, []);

  const lines = await logOf(async () => {
    for (const pair of await times(2, () => auth.issue({ subject, roles: ['viewer'] })))
      t.deepEqual(claimsOf(pair.access_token).roles, []);
  });
  t.is(lines.length, 1);
  t.regex(lines[0], /"warn".*account's name, roles and claims/);
});
