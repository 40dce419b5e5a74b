import test from 'ava';
import { makeStamp } from '../../dist/tokens/stamps.js';
import { SERVICE_KEY } from '../support/app.js';
import { PASSWORD, timesInTurn } from '../support/http.js';
import { startShop, verdictFor } from '../support/on-behalf.js';
import { SECRET, testEachStore } from '../support/stores.js';

const NEW = 'a new and long password';

testEachStore("a reset sets the password once, and ends the user's sessions", async (t, store) => {
  const { auth, api, logIn, listen } = await startShop(t, { ...store, maxSessions: 1 });
  const { access_token } = await logIn('customer');
  const events = listen();
  const [token, earlier] = [
    await auth.users.resetToken(' CUS '),
    await auth.users.resetToken('customer', { ttl: '2h' }),
  ];
  t.is(encodeURIComponent(token), token);
  t.like(events(), Array(2).fill({ type: 'reset_token_created', subject: 'customer', username: 'Cus' }));
  t.is((await verdictFor(auth, access_token)).sub, 'customer');
  t.is(await verdictFor(auth, token), 'token_malformed');

  t.is((await t.throwsAsync(auth.users.resetPassword(token, 'short'))).field, 'password');
  t.like(await auth.users.resetPassword(`${token}\n`, NEW), { id: 'customer', username: 'Cus' });
  t.like(
    events(),
    ['password_changed', 'session_ended'].map((type) => ({ type, reason: 'the password was reset' })),
  );
  t.is(await verdictFor(auth, access_token), 'token_revoked');
  for (const used of [token, earlier])
    await t.throwsAsync(auth.users.resetPassword(used, PASSWORD), { code: 'invalid_grant' });
  t.truthy(await api.login('Cus', NEW));
});

testEachStore('of two uses at once, one wins', async (t, store) => {
  const { auth, api, another } = await startShop(t, store);
  const token = await auth.users.resetToken('Cus');
  const uses = [auth, (await another()).auth, auth].map((each, n) =>
    each.users.resetPassword(token, NEW + n),
  );
  const outcomes = (await Promise.allSettled(uses)).map(({ reason }) => reason?.code ?? 'won');
  t.deepEqual(outcomes.toSorted(), ['invalid_grant', 'invalid_grant', 'won']);
  t.truthy(await api.login('Cus', NEW + outcomes.indexOf('won')));
});

test('every bad token gets one and the same answer, with no hash', async (t) => {
  const { auth, api, parts, clock, logIn, makeToken } = await startShop(t);
  const { users } = auth;
  async function after(name, step) {
    const { id } = await users.create({ id: name, username: name, password: PASSWORD });
    const token = await users.resetToken(id);
    await step(id, token);
    return token;
  }
  const rename = (id, username) => users.update(id, { username });
  const bad = [
    await after('expired', () => clock.advance('1h')),
    await after('used', (_id, token) => users.resetPassword(token, NEW)),
    await after('changed', (id) => users.update(id, { password: PASSWORD })),
    await after('renamed', (id) => rename(id, 'other')),
    await after('renamed back', (id) => rename(id, 'away').then(() => rename(id, id))),
    await after('deleted', (id) => users.delete(id)),
    await after('made again', async (id) => {
      await users.delete(id);
      clock.advance('1s');
      await users.create({ id, username: id, password: PASSWORD });
    }),
    await (await startShop(t)).auth.users.resetToken('Cus'),
  ];
  const good = await users.resetToken('Cus');
  const [prefix, id, expiry, ...signature] = good.split('.');
  const pair = await logIn('customer');
  bad.push(
    ...[...good].map(
      (character, at) => good.slice(0, at) + (character === '2' ? '3' : '2') + good.slice(at + 1),
    ),
    [prefix, Buffer.from('agent').toString('base64url'), expiry, ...signature].join('.'),
    [prefix, 'AA', expiry, ...signature].join('.'),
    [prefix, id, makeStamp(parts.sessionSecrets, 'reset', clock())].join('.'),
    ...[pair.access_token, pair.refresh_token, (await makeToken()).token, ''],
  );

  const { hash } = parts.passwords;
  parts.passwords.hash = () => t.fail('It was hashed.');
  const answers = new Set();
  for (const token of bad) {
    const { status, body } = await api.post('/auth/reset', { token, password: NEW });
    answers.add(JSON.stringify({ status, ...body }));
  }
  for (const token of [undefined, null, [good]]) {
    const { status, code, message, field } = await t.throwsAsync(users.resetPassword(token, NEW));
    answers.add(JSON.stringify({ status, error: code, error_description: message, field }));
  }
  t.like([...answers].map(JSON.parse), [{ status: 401, error: 'invalid_grant', field: 'token' }, undefined]);

  parts.passwords.hash = hash;
  await users.update('customer', { roles: ['vip'] });
  clock.advance(3599);
  t.is((await api.post('/auth/reset', { token: good, password: NEW })).status, 204);
});

test('a secret that has been replaced makes no reset token', async (t) => {
  const { auth, restart } = await startShop(t, { secret: SECRET });
  const token = await auth.users.resetToken('Cus');
  const { users } = (await restart({ secret: `new ${SECRET}`, previousSecret: SECRET })).auth;
  await t.throwsAsync(users.resetPassword(token, NEW), { code: 'invalid_grant' });
  await t.notThrowsAsync(users.resetPassword(await users.resetToken('Cus'), NEW));
});

test('it unlocks nobody, and forgives the guesses of whoever resets', async (t) => {
  const { auth, api } = await startShop(t, { loginLimit: '2/15m' });
  const logIn = async (password) => (await api.post('/auth/login', { username: 'Cus', password })).error;
  t.is((await timesInTurn(3, () => logIn('forgotten'))).at(-1), 'rate_limited');
  await auth.users.update('customer', { locked: true });
  await api.post('/auth/reset', { token: await auth.users.resetToken('Cus'), password: NEW });
  t.is(await logIn(NEW), 'account_locked');
});

test('there is no token for what names no account, and an id wins over a username', async (t) => {
  const { auth, api } = await startShop(t);
  for (const name of ['nobody', '', 'a\0', 'x'.repeat(300), 7]) t.is(await auth.users.resetToken(name), null);
  await t.throwsAsync(auth.users.resetToken({ id: 'customer' }), { message: /an id or a username/ });
  await t.throwsAsync(auth.users.resetToken('Cus', { ttl: '31d' }), { message: /at most 30d/ });
  await t.throwsAsync(auth.users.resetToken('Cus', { ttl: 900_000 }), { message: /write '15m'/ });

  const make = (user, token = SERVICE_KEY) => api.post('/admin/reset-tokens', { user }, { token });
  t.like(await make('nobody'), { status: 404, body: { field: 'user' } });
  t.is((await make('Cus', (await api.register('customer')).access_token)).status, 403);
  t.is((await auth.users.resetPassword((await make('customer')).body.token, NEW)).username, 'Cus');
});

testEachStore(
  'users.update spares the session in except, which must be a live one of that user',
  async (t, store) => {
    const { auth, api, logIn } = await startShop(t, store);
    const [kept, other, agents] = [await logIn('customer'), await logIn('customer'), await logIn('agent')];
    const update = (fields, { session_id }) => auth.users.update('customer', fields, { except: session_id });
    t.is((await t.throwsAsync(update({ password: NEW }, agents), { code: 'not_found' })).field, 'except');
    t.truthy(await api.login('Cus'));

    await update({ password: NEW }, kept);
    t.deepEqual(
      [(await api.me(kept.access_token)).status, (await api.me(other.access_token)).status],
      [200, 401],
    );
    await update({ locked: true }, kept);
    t.is((await api.me(kept.access_token)).status, 401);
  },
);

test('an error about one input has field, also in its body', async (t) => {
  const { auth, api, logIn } = await startShop(t);
  const { access_token: token } = await logIn('customer');
  const fieldAt = async (...request) => (await api.post(...request)).body.field;
  t.is(await fieldAt('/auth/register', { username: 'cus', password: PASSWORD }), 'username');
  t.is(await fieldAt('/auth/register', { username: 'new', password: 'short' }), 'password');
  t.is(
    await fieldAt('/auth/password', { current_password: NEW, new_password: NEW }, { token }),
    'current_password',
  );
  t.is(await fieldAt('/auth/reauthenticate', { password: NEW }, { token }), 'password');
  t.is(await fieldAt('/auth/login', { username: 'Cus', password: NEW }), undefined);
  t.is(await fieldAt('/auth/login', []), undefined);

  const create = (fields) =>
    t.throwsAsync(auth.users.create({ username: 'new', password: PASSWORD, ...fields }));
  t.deepEqual(
    [(await create({ id: 'agent' })).field, (await create({ roles: ['a', ''] })).field],
    ['id', 'roles'],
  );
});
