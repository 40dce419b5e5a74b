import { hashSync } from '@node-rs/argon2';
import { importAccounts } from '../../dist/operator/import/import.js';
import { deleteAccount, editAccount } from '../support/accounts.js';
import { startApp } from '../support/app.js';
import { claimsOf, PASSWORD, times } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

async function registered(t, options) {
  const started = await startApp(t, options);
  const pair = await started.api.register();
  const login = (password = PASSWORD, username = 'demo') =>
    started.api.post('/auth/login', { username, password });
  return { ...started, pair, login, id: claimsOf(pair.access_token).sub };
}

test('a user registers, logs in with JSON or a form, and is stored with an Argon2id hash', async (t, store) => {
  const { api, id, rows } = await registered(t, store);
  const { body } = await api.send('POST', '/auth/login', {
    form: { username: 'demo', password: PASSWORD },
    token: 'stale',
  });
  t.like((await api.me(body.access_token)).body, {
    sub: id,
    name: 'demo',
    roles: [],
    aud: 'api',
    iss: 'retoken',
  });
  t.regex((await rows('accounts'))[0].password_hash, /^\$argon2id\$v=19\$m=19456,t=2,p=1\$/);
});

test('registration gives no roles, whatever the body says, and is closed by default', async (t, store) => {
  const { api, another } = await startApp(t, store);
  const { body } = await api.post('/auth/register', {
    username: 'demo',
    password: PASSWORD,
    roles: ['retoken:admin'],
  });
  t.deepEqual(claimsOf(body.access_token).roles, []);

  const closed = await another({ registration: undefined });
  t.like(await closed.api.post('/auth/register', { username: 'other', password: PASSWORD }), {
    status: 403,
    error: 'forbidden',
  });
});

test('an unknown user gets the answer of a wrong password', async (t, store) => {
  const { login, rows } = await registered(t, store);
  const wrong = await login('not the password');
  t.like(wrong, { status: 401, error: 'invalid_credentials' });
  t.truthy(wrong.headers.get('WWW-Authenticate'));
  t.deepEqual((await login(PASSWORD, 'nobody')).body, wrong.body);
  t.deepEqual(
    (await rows('events')).filter(({ type }) => type === 'login_failed').map(({ username }) => username),
    ['demo', null],
  );
});

test('an unknown user, or one with a cheap imported hash, is refused after the same work', async (t, store) => {
  const { login, parts } = await registered(t, { ...store, loginLimit: 'off' });
  const cheap = { username: 'imported', roles: [], hash: hashSync(PASSWORD, { memoryCost: 8, timeCost: 1 }) };
  await importAccounts(parts, [cheap], { actor: 'test' }, () => {});

  // The processor time of the whole process, which other load on the machine does not add to.
  const least = { demo: Infinity, nobody: Infinity, imported: Infinity };
  for (let round = 0; round < 8; round++) {
    for (const username of Object.keys(least)) {
      const before = process.cpuUsage();
      await login('not the password', username);
      const { user, system } = process.cpuUsage(before);
      least[username] = Math.min(least[username], user + system);
    }
  }
  for (const username of ['nobody', 'imported']) t.true(least[username] > 0.6 * least.demo, username);
});

test('of registrations that race for one name, one wins', async (t, store) => {
  const { api } = await startApp(t, store);
  const answers = await times(4, (n) =>
    api.post('/auth/register', { username: n % 2 ? 'demo' : 'DEMO', password: PASSWORD }),
  );
  t.deepEqual(answers.map(({ error, status }) => error ?? status).sort(), [
    201,
    ...Array(3).fill('username_taken'),
  ]);
});

test('usernames match in any case, spacing or Unicode form', async (t, store) => {
  const { api } = await startApp(t, store);
  for (const [name, ...spellings] of [
    ['Zoë', 'Zoe\u0308', ' ZOË ', 'Ｚoë'],
    ['Straße', 'STRASSE'],
    ['ΟΔΟΣ', 'οδοσ'],
  ]) {
    const { sub } = claimsOf((await api.register(name)).access_token);
    for (const spelling of spellings)
      t.like(claimsOf((await api.login(spelling)).access_token), { sub, name });
  }
});

test('passwords match in any Unicode form, and are never trimmed or cut short', async (t, store) => {
  const { api } = await startApp(t, store);
  const password = ` ${'é'.repeat(1022)} `;
  await api.register('demo', password);
  const statusOf = async (attempt) =>
    (await api.post('/auth/login', { username: 'demo', password: attempt })).status;
  t.is(await statusOf(password.normalize('NFD')), 200);
  t.is(await statusOf(password.trim()), 401);
  t.is(await statusOf(`${password.slice(0, -1)}x`), 401);
});

test('a field of the wrong type or size gets 400 with its name', async (t, store) => {
  const { api } = await startApp(t, store);
  const bad = [
    undefined,
    null,
    12345678,
    ['password'],
    { $ne: '' },
    '',
    'with a \0 in it',
    'half \ud83d a pair',
    'x'.repeat(1025),
  ];
  for (const [field, values] of [
    ['username', [...bad, '  ', 'x'.repeat(255), 'a\nb']],
    ['password', [...bad, '7 chars']],
  ]) {
    for (const value of values) {
      const { status, body } = await api.post('/auth/register', {
        username: 'demo',
        password: PASSWORD,
        [field]: value,
      });
      t.is(status, 400);
      t.regex(body.error_description, new RegExp(`^${field} `));
    }
  }
  await t.notThrowsAsync(api.register('x'.repeat(254), '8 chars!'));
});

test('a new password ends the other sessions, and needs the current one', async (t, store) => {
  const { api, pair, login } = await registered(t, store);
  const other = await api.login();
  const change = (current_password) =>
    api.post(
      '/auth/password',
      { current_password, new_password: 'a new password' },
      { token: pair.access_token },
    );

  t.like(await change('not the password'), { status: 403, error: 'forbidden' });
  t.is((await api.me(other.access_token)).status, 200);
  t.is((await change(PASSWORD)).status, 204);

  t.is((await api.me(other.access_token)).error, 'token_revoked');
  t.is((await api.refresh(pair.refresh_token)).status, 200);
  t.is((await login()).status, 401);
  t.is((await login('a new password')).status, 200);
});

for (const [what, interfere, error] of [
  ['its session ends', ({ api, pair }) => api.invalidate(pair.access_token), 'token_revoked'],
  [
    'the password changes',
    ({ parts }) => parts.store.write((db) => db('retoken_accounts').increment('password_version')),
    'forbidden',
  ],
]) {
  test(`a change of password is refused if ${what} while it is being checked`, async (t, store) => {
    const started = await registered(t, store);
    const { passwords } = started.parts;
    const { hash } = passwords;
    passwords.hash = (password) => hash(password).finally(() => interfere(started));

    const change = { current_password: PASSWORD, new_password: 'a new password' };
    t.is(
      (await started.api.post('/auth/password', change, { token: started.pair.access_token })).error,
      error,
    );
    t.is((await started.login('a new password')).status, 401);
  });
}

test('a lock ends the sessions, shows only after the right password, and can be lifted', async (t, store) => {
  const started = await registered(t, store);
  const { auth, api, clock, pair, id, login } = started;
  await editAccount(started, id, { locked: true });

  t.is((await api.me(pair.access_token)).error, 'token_revoked');
  t.is((await login('not the password')).error, 'invalid_credentials');
  t.like(await login(), { status: 403, error: 'account_locked' });
  await t.throwsAsync(auth.issue({ subject: id }), { code: 'account_locked' });

  await editAccount(started, id, { locked: false });
  clock.advance('30m');
  t.is((await api.me(pair.access_token)).error, 'token_revoked');
  t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
  t.is((await login()).status, 200);
});

test('a deleted user can neither refresh nor use grace, even if the name is taken again', async (t, store) => {
  const started = await registered(t, store);
  const { api, clock, pair, id } = started;
  await deleteAccount(started, id);
  await api.register();
  t.is((await api.me(pair.access_token)).error, 'token_revoked');
  clock.advance('30m');
  t.is((await api.me(pair.access_token)).error, 'token_revoked');
  t.is((await api.refresh(pair.refresh_token)).error, 'invalid_grant');
});

for (const [what, interfere] of [
  ['is locked', (started) => editAccount(started, started.id, { locked: true })],
  ['is deleted', (started) => deleteAccount(started, started.id)],
  [
    'gets a new password',
    async (started) =>
      editAccount(started, started.id, { passwordHash: await started.parts.passwords.hash('another one') }),
  ],
]) {
  test(`a login leaves no session if the account ${what} while its password is being checked`, async (t, store) => {
    const started = await registered(t, store);
    const { passwords } = started.parts;
    const { verify } = passwords;
    passwords.verify = (...args) => verify(...args).finally(() => interfere(started));

    t.true([401, 403].includes((await started.login()).status));
    t.deepEqual(await started.rows('sessions'), []);
  });
}

test('sessions that start while the account is being locked do not survive it', async (t, store) => {
  const started = await registered(t, store);
  for (let round = 0; round < 10; round++) {
    await editAccount(started, started.id, { locked: false });
    await times(6, (n) =>
      n === 3
        ? editAccount(started, started.id, { locked: true })
        : started.auth.issue({ subject: started.id }).catch(() => {}),
    );
    t.deepEqual(await started.rows('sessions'), []);
  }
});

test('changed roles and claims apply from the next request, on every instance', async (t, store) => {
  const started = await registered(t, store);
  const { pair, id } = started;
  const { auth, api } = await started.another();
  await api.get('/', pair.access_token);

  for (const fields of [
    { roles: ['admin'], claims: { plan: 'pro' } },
    { roles: [], claims: {} },
  ]) {
    await editAccount(started, id, fields);
    const expected = { roles: fields.roles, plan: fields.claims.plan };
    t.like(await auth.verify(pair.access_token), expected);
    const { body, renewal } = await api.get('/', pair.access_token);
    t.like(body, expected);
    t.like(claimsOf(renewal), expected);
    t.like(await api.get('/', renewal), { status: 200, renewal: null });
  }
});

test('a token with changed roles that cannot be renewed is expired, and a refresh has the new ones', async (t, store) => {
  const started = await registered(t, store);
  const next = (await started.api.refresh(started.pair.refresh_token)).body;
  await editAccount(started, started.id, { roles: ['support'] });
  const { auth, api } = await started.restart();

  t.is((await api.get('/', started.pair.access_token)).error, 'token_expired');
  await t.throwsAsync(auth.verify(started.pair.access_token), { code: 'token_expired' });
  t.deepEqual(claimsOf((await api.refresh(next.refresh_token)).body.access_token).roles, ['support']);
});
