// Ids, emails, claims, mapped columns and missing passwords in an import.
import test from 'ava';
import { hashSync as bcrypt } from 'bcryptjs';
import { NO_PASSWORD } from '../../dist/accounts/imported-hash.js';
import { createPasswords } from '../../dist/accounts/passwords.js';
import { parseImportFile } from '../../dist/operator/import/file.js';
import { importAccounts } from '../../dist/operator/import/import.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { appAndCommand, commandOn } from '../support/operator.js';
import { testEachStore } from '../support/stores.js';

const HASH = bcrypt(PASSWORD, 4);
const claimsAfterLogin = async (api, name, password = PASSWORD) =>
  claimsOf((await api.login(name, password)).access_token);
const loginError = async (api, username, password) =>
  (await api.post('/auth/login', { username, password })).error;
const faultOf = (row, options) =>
  parseImportFile(JSON.stringify([{ username: 'demo', ...row }]), 'file', options).faults[0]?.message ??
  'none';

test.serial('the email is the username only where there is none, and ids are new unless kept', async (t) => {
  const { api, json, file } = await appAndCommand(t);
  const csv = `id,username,email,password\n1,one,one@example.com,${HASH}\n2,,two@example.com,${HASH}`;
  await json('users', 'import', file('users.csv', csv));
  t.not((await claimsAfterLogin(api, 'one')).sub, '1');
  t.like(await claimsAfterLogin(api, 'two@example.com'), { name: 'two@example.com' });
  t.is(await loginError(api, 'one@example.com', PASSWORD), 'invalid_credentials');
});

test.serial('with --plain-passwords, a whole hash in password is the password', async (t) => {
  const { api, json, file } = await appAndCommand(t);
  await json(
    'users',
    'import',
    file('users.csv', `email,password\ndemo@example.com,${HASH}`),
    '--plain-passwords',
  );
  t.is(await loginError(api, 'demo@example.com', PASSWORD), 'invalid_credentials');
  t.is(await loginError(api, 'demo@example.com', HASH), undefined);
});

testEachStore('--map reads each field from another column', async (t, store) => {
  const { api, json, file } = await appAndCommand(t, store);
  const csv = `No;Login;username;pw;Teams;Extra;Gone\n7;one;x;${HASH};a|b;"{""plan"":""pro""}";no\n8;two;x;${HASH};;;yes`;
  const pairs = ['id=no', 'username=Login', 'password_hash=pw', 'roles=Teams', 'claims=Extra', 'locked=Gone'];
  await json(
    'users',
    'import',
    file('users.csv', csv),
    '--keep-ids',
    ...pairs.flatMap((pair) => ['--map', pair]),
  );
  t.like(await claimsAfterLogin(api, 'one'), { sub: '7', roles: ['a', 'b'], plan: 'pro' });
  t.is(await loginError(api, 'two', PASSWORD), 'account_locked');
});

test('a flag that is mapped to locked keeps the meaning of its name', (t) => {
  const { users } = parseImportFile('username,is_active\none,true\ntwo,false', 'file', {
    map: { locked: 'is_active' },
  });
  t.like(users, [{ locked: false }, { locked: true }]);
});

test.serial('options that do not fit the file name the cause, and import nothing', async (t) => {
  const { run, file } = commandOn(t);
  const csv = file('users.csv', 'email,teams\ndemo@example.com,a');
  const json = file('users.json', '[{"email": "demo@example.com"}]');
  for (const [args, message] of [
    [[csv, '--map', 'rolse=teams'], /no field "rolse". Did you mean roles/],
    [[csv, '--map', 'roles'], /FIELD=COLUMN/],
    [[csv, '--map', 'roles=teams', '--map', 'roles=email'], /roles twice/],
    [[csv, '--map', 'id=email'], /needs --keep-ids/],
    [[csv, '--map', 'roles=team'], /no column "team".* Did you mean teams/],
    [[csv, '--map', 'email=mail'], /no column "mail"/],
    [[json, '--map', 'password=secret'], /no column "secret"/],
    [[json, '--keep-ids'], /no column "id"/],
    [[file('pwd.csv', 'email,pwd\ndemo@example.com,x')], /"pwd" seems to hold the password/],
    [[file('mail.csv', 'mail,provider\none@example.com,email\ntwo@example.com,sso')], /no header/],
  ]) {
    const { code, stderr } = await run(['users', 'import', ...args]);
    t.not(code, 0);
    t.regex(stderr, message);
  }
  t.not((await run(['users', 'list'])).code, 0);
});

test('an id must be text or a safe whole number', (t) => {
  for (const id of [2 ** 53, 1.5, true, {}, [1]])
    t.regex(faultOf({ id }, { keepIds: true }), /^id must be text/);
  for (const id of [null, '']) t.regex(faultOf({ id }, { keepIds: true }), /no id/);
  for (const id of [' ', 'a\nb', 'a'.repeat(256)]) t.regex(faultOf({ id }, { keepIds: true }), /^id must/);
  for (const id of ['1.23457E+11', '7.0'])
    t.regex(
      parseImportFile(`id,username\n${id},demo`, 'file', { keepIds: true }).faults[0].message,
      /spreadsheet/,
    );
});

test('claims that no token could hold are a fault', (t) => {
  const large = {
    claims: { note: 'a'.repeat(4000) },
    roles: [...'abcde'].map((letter) => letter.repeat(250)),
  };
  t.is(faultOf(large), 'none');
  for (const [row, message, options] of [
    [{ claims: '{plan}' }, /claims is not valid JSON/],
    [{ claims: [1] }, /claims must be a plain object/],
    [{ claims: { sub: 'other' } }, /reserved/],
    [{ ...large, username: 'a'.repeat(254) }, /over 8 KiB/],
    [{ ...large, id: 'a'.repeat(255) }, /over 8 KiB/, { keepIds: true }],
    [{ meta: { blocked: true } }, /meta is not understood/, { map: { claims: 'meta' } }],
  ])
    t.regex(faultOf(row, options), message);
});

testEachStore(
  'an id that the file, an account or a live session has is a fault on its line',
  async (t, store) => {
    const { api, auth, run, file, rows } = await appAndCommand(t, store);
    const { sub } = claimsOf((await api.register('first')).access_token);
    await auth.issue({ subject: 'live' });
    await auth.issue({ subject: 'ended' });
    await run(['revoke', '--subject', 'ended']);
    const csv = file('users.csv', `id,username\nended,a\nended,b\n${sub},c\nlive,d`);
    const { code, stdout } = await run(['users', 'import', csv, '--keep-ids', '--json']);
    t.is(code, 1);
    t.deepEqual(JSON.parse(stdout).faults, [
      { line: 3, message: 'The id "ended" is also on line 2.' },
      { line: 4, message: `The id "${sub}" is taken by an account.` },
      {
        line: 5,
        message: 'The id "live" is taken by a live session. End it with "retoken revoke --subject".',
      },
    ]);
    t.is((await rows('accounts')).length, 1);
  },
);

testEachStore('an id that is taken during the import undoes all of it', async (t, store) => {
  const { auth, parts, rows } = await appAndCommand(t, store);
  const load = (...ids) =>
    importAccounts(
      parts,
      ids.map((id, n) => ({ id, username: `${id}-${n}`, roles: [] })),
      { actor: 'test' },
      () => {},
    );
  await load('account');
  await auth.issue({ subject: 'session' });
  const many = Array.from({ length: 1001 }, (_, n) => `id-${n}`);
  for (const ids of [
    ['free', 'account'],
    ['free', 'session'],
    [...many, 'session'],
  ])
    t.like(await t.throwsAsync(load(...ids)), { code: 'id_taken', status: 409 });
  t.is((await rows('accounts')).length, 1);
});

testEachStore('accounts with no password are counted, and log in only once one is set', async (t, store) => {
  const { api, run, file, rows } = await appAndCommand(t, store);
  const { stdout, stderr } = await run(['users', 'import', file('users.csv', 'username\ndemo')]);
  t.is(stdout, 'Imported 1 account (1 with no password).\n');
  t.regex(stderr, /warning: no account has a password/);
  t.like(await rows('accounts'), [{ password_hash: 'imported:' }]);
  for (const password of [PASSWORD, 'imported:'])
    t.is(await loginError(api, 'demo', password), 'invalid_credentials');
  await run(['users', 'passwd', 'demo', '--password-stdin'], { input: PASSWORD });
  t.is(await loginError(api, 'demo', PASSWORD), undefined);
});

test.serial('a login with no password stored takes one turn at the hasher, like any wrong one', async (t) => {
  const passwords = createPasswords();
  const ours = await passwords.hash(PASSWORD);
  const others = Array.from({ length: 15 }, () => ours);
  const finished = [];
  await Promise.all(
    [...others, NO_PASSWORD, ...others].map(async (stored) => {
      t.false(await passwords.verify('a wrong password', stored));
      finished.push(stored);
    }),
  );
  const place = finished.indexOf(NO_PASSWORD);
  t.true(place > 5 && place < 27, `It finished as number ${place}.`);
});

test('spaces round a hash in password are dropped, unless it is said to be a password', (t) => {
  const csv = `username,password\ndemo,${HASH}  `;
  t.like(parseImportFile(csv, 'file').users, [{ hash: HASH }]);
  t.regex(parseImportFile(csv, 'file', { plainPasswords: true }).faults[0].message, /ends with a space/);
});
