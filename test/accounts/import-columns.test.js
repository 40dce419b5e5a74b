// Columns that would let somebody in if they were read wrongly, or not at all.
import { createHash } from 'node:crypto';
import test from 'ava';
import { parseImportFile } from '../../dist/operator/import/file.js';
import { PASSWORD } from '../support/http.js';
import { appAndCommand } from '../support/operator.js';
import { testEachStore } from '../support/stores.js';

const digest = (algorithm, encoding = 'hex') => createHash(algorithm).update(PASSWORD).digest(encoding);
const ALGORITHMS = ['md5', 'sha1', 'sha224', 'sha256', 'sha384', 'sha512'];
const parse = (row, options) =>
  parseImportFile(JSON.stringify([{ username: 'demo', password: PASSWORD, ...row }]), 'file', options);

test('a password that looks like a digest is refused, unless the passwords are said to be plain', (t) => {
  for (const password of [
    ...ALGORITHMS.flatMap((name) => [digest(name), digest(name, 'base64'), digest(name, 'base64url')]),
    digest('md5').toUpperCase(),
    ` ${digest('md5')} `,
    `sha1$salt$${digest('sha1')}`,
    `md5$$${digest('md5')}`,
    `${digest('md5')}:salt`,
    `salt:${digest('sha256', 'base64')}`,
    `*${digest('sha1').toUpperCase()}`,
    `0x${digest('sha1')}`,
    `{SHA}${digest('sha1', 'base64')}`,
    '{noop}a password',
    `$P$B${'aB3.'.repeat(7)}xy`,
    `U$S$D${'aB3.'.repeat(12)}xyz`,
    digest('md5').toUpperCase().match(/../g).join('-'),
    digest('sha384', 'base64').slice(0, 48),
    `1000:${digest('sha384', 'base64').slice(0, 32)}:${digest('sha384', 'base64').slice(32)}`,
    '{CRYPT}abJnggxhB/yWI',
    'System.Byte[]',
    '[BLOB - 16 B]',
    '[object Object]',
    '********',
    '[REDACTED]',
  ]) {
    const [fault] = parse({ password }).faults;
    t.regex(fault?.message ?? 'accepted', /^password looks like .*--plain-passwords/, password);
    t.false(fault?.message.includes(password));
    t.like(parse({ password }, { plainPasswords: true }).users, [{ password }]);
  }
});

test('passwords that people and their tools choose are not taken for digests', (t) => {
  for (const password of [
    'deadbeef',
    '1234567890123456',
    'Tr0ub4dor&3$pa$$word',
    '3f9c2a71-d04b-4e86-9d0e-3a8f1f6b2c44',
    'correcthorsebatterystaplecorrecthorsebatter',
    'kT9xQ2mVb7LpZ4wRc8Ny',
    'kT9xQ2mVb7LpZ4wRc8NyhG5sJd3FaE6u',
    '{braces} are fine',
  ])
    t.deepEqual(parse({ password }).faults, [], password);
});

test.serial('a digest never becomes a password by accident', async (t) => {
  const { api, run, json, file, rows } = await appAndCommand(t);
  const name = file('users.csv', `username,password\ndemo,${digest('md5')}\n`);
  const { code, stderr } = await run(['users', 'import', name]);
  t.is(code, 1);
  t.regex(stderr, /line 2: password looks like a hash/);
  t.deepEqual(await rows('accounts'), []);

  t.deepEqual(await json('users', 'import', name, '--plain-passwords'), { imported: 1 });
  await t.notThrowsAsync(api.login('demo', digest('md5')));
});

const outcomeOf = ({ users: [user], faults: [fault] }) => fault?.message ?? (user.locked ? 'locked' : 'open');

test('the columns that say whether an account may log in are understood', (t) => {
  for (const [columns, locking, opening] of [
    [
      ['locked', 'Is Locked', 'IsLockedOut', 'disabled', 'login_disabled', 'banned', 'blocked', 'is_deleted'],
      [true, 'true', ' TRUE ', 't', 'yes', 'Y', 1, '1', '1.0', '-1', 'on', 'locked'],
      [false, 'False', 'f', 'no', 'n', 0, '0', 'off', '', null],
    ],
    [
      ['is_active', 'Active', 'enabled', 'accountEnabled', 'IsApproved', 'accountNonLocked', 'can_login'],
      [false, 'FALSE', 'f', 'no', 0, 'inactive'],
      [true, 't', 'Yes', 1, 'active'],
    ],
    [
      ['status', 'account_status'],
      ['Locked', 'disabled', 'SUSPENDED'],
      ['active', 'Enabled'],
    ],
    [['block', 'not_active'], [1], [0]],
    [['enable', 'is_enabled_for_login'], [0], [1]],
    [
      ['deleted_at', 'lockedAt', 'banned_on', 'date_deleted', 'soft_deleted_at', 'DeletedOnUtc', 'suspended'],
      ['2020-01-02 03:04:05', '02/01/2020', 1_577_934_245],
      ['', null, '0000-00-00 00:00:00', 0],
    ],
    [
      ['banned_until', 'LockoutEnd', 'LockoutEndDateUtc', 'locked_until'],
      [
        '9999-12-31 23:59:59.9999999 +00:00',
        '2999-01-01T00:00:00Z',
        '2999-01-01 00:00:00+00',
        'infinity',
        9e9,
      ],
      ['2020-01-02 03:04:05.123456+00', '2020/01/02', 1_577_934_245_000, '', null],
    ],
    [['expires_at', 'valid_until'], ['2020-01-02'], ['2999-01-01', '']],
  ]) {
    for (const column of columns) {
      for (const [values, expected] of [
        [locking, 'locked'],
        [opening, 'open'],
      ])
        for (const value of values)
          t.is(outcomeOf(parse({ [column]: value })), expected, `${column}=${value}`);
    }
  }
  t.is(outcomeOf(parse({ is_active: true, locked: false, deleted_at: '2020-01-02' })), 'locked');
});

test('a flag that is not understood is a fault that names its column', (t) => {
  for (const [column, value] of [
    ['locked', 'maybe'],
    ['locked', 2],
    ['locked', { by: 'admin' }],
    ['is_active', 'WAHR'],
    ['is_active', null],
    ['status', 1],
    ['status', 'pending'],
    ['banned_until', '01/02/2020'],
    ['deleted_at', 'soon'],
    ['suspended_by_admin', true],
    ['banned_by_admin_at', '2020-01-02'],
    ['isActiveMember', 'false'],
    ['membership_status', 'Suspended'],
    ['state', 'ldap_blocked'],
    ['state', 0],
    ['app_metadata', { blocked: true }],
  ])
    t.regex(outcomeOf(parse({ [column]: value })), new RegExp(`^${column} is not understood`), String(value));
});

test('columns that only sound like such flags are left out, and named', (t) => {
  const row = {
    LockoutEnabled: true,
    TwoFactorEnabled: false,
    last_active: '2020-01-02',
    lock_version: 1,
    unlock_token: 'abc',
    suspended_by_admin: false,
    is_staff: false,
    state: 'CA',
    app_metadata: { blocked: false },
  };
  const file = parse({ ...row, is_active: true });
  t.deepEqual([outcomeOf(file), file.ignored], ['open', Object.keys(row)]);
});

testEachStore('an account that was shut out is imported locked, and counted', async (t, store) => {
  const { api, run, json, file, rows } = await appAndCommand(t, store);
  const csv = (...lines) =>
    file('users.csv', ['username,password,locked,is_active', ...lines].join('\n').replaceAll('#', PASSWORD));
  const lines = ['open,#,NULL,true', 'locked,#,true,true', 'inactive,#,false,false'];

  const { code, stderr } = await run(['users', 'import', csv(...lines, 'short,#')]);
  t.is(code, 1);
  t.regex(stderr, /line 5: is_active is not understood/);
  t.deepEqual(await json('users', 'import', csv(...lines), '--dry-run'), {
    imported: 3,
    locked: 2,
    dry_run: true,
  });
  t.like(await run(['users', 'import', csv(...lines)]), {
    stdout: 'Imported 3 accounts (2 locked).\n',
    stderr: '',
  });

  for (const [username, error] of [['open'], ['locked', 'account_locked'], ['inactive', 'account_locked']])
    t.is((await api.post('/auth/login', { username, password: PASSWORD })).error, error);
  t.is((await rows('events')).filter(({ type }) => type === 'account_locked').length, 2);
});
