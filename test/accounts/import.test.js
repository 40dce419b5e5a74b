import { pbkdf2Sync, randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { hashSync as argon2 } from '@node-rs/argon2';
import test from 'ava';
import { hashSync as bcrypt } from 'bcryptjs';
import { parseImportFile } from '../../dist/operator/import/file.js';
import { importAccounts } from '../../dist/operator/import/import.js';
import { startApp } from '../support/app.js';
import { claimsOf, PASSWORD, times } from '../support/http.js';
import { appAndCommand, commandOn } from '../support/operator.js';
import { testEachStore } from '../support/stores.js';

/** NFKC changes it, so its hash must be checked as typed. */
const TYPED = 'ﬁrst pässword²';
const CHEAP = { memoryCost: 64, timeCost: 1 };

function identityV2(password) {
  const salt = randomBytes(16);
  return Buffer.concat([Buffer.of(0), salt, pbkdf2Sync(password, salt, 1000, 32, 'sha1')]).toString('base64');
}

function identityV3(password, digest, { rounds = 100, keyLength = 32 } = {}) {
  const salt = randomBytes(16);
  const head = Buffer.alloc(13, 1);
  [['sha1', 'sha256', 'sha512'].indexOf(digest), rounds, 16].forEach((n, at) =>
    head.writeUInt32BE(n, 1 + 4 * at),
  );
  return Buffer.concat([
    head,
    salt,
    pbkdf2Sync(password, salt, 100, 32, digest).subarray(0, keyLength),
  ]).toString('base64');
}

const load = (parts, users) =>
  importAccounts(
    parts,
    users.map((user) => ({ roles: [], ...user })),
    { actor: 'test' },
    () => {},
  );
const loginError = async (api, username, password) =>
  (await api.post('/auth/login', { username, password })).error;

testEachStore(
  'each kind of imported hash logs in, and becomes ours without ending a session',
  async (t, store) => {
    const { api, auth, json, file, rows } = await appAndCommand(t, store);
    const hashes = [
      bcrypt(TYPED, 4),
      bcrypt(TYPED, 4).replace('$2b$', '$2y$'),
      bcrypt(TYPED.normalize('NFD'), 4).replace('$2b$', '$2a$'),
      ...[0, 1, 2].map((algorithm) => argon2(TYPED, { ...CHEAP, algorithm })),
      identityV2(TYPED),
      ...['sha1', 'sha256', 'sha512'].map((digest) => identityV3(TYPED, digest)),
    ];
    const csv = ['UserName,PasswordHash,Roles', ...hashes.map((hash, n) => `user-${n},"${hash}",a;b`)].join(
      '\n',
    );
    t.deepEqual(await json('users', 'import', file('users.csv', csv)), { imported: hashes.length });

    for (const { id, username } of await rows('accounts')) {
      const earlier = await auth.issue({ subject: id });
      t.is(await loginError(api, username, 'a wrong password'), 'invalid_credentials', username);
      t.deepEqual(claimsOf((await api.login(username, TYPED)).access_token).roles, ['a', 'b']);
      t.is((await api.refresh(earlier.refresh_token)).status, 200);
      t.is(await loginError(api, username, TYPED.normalize('NFKC')), undefined, username);
    }
    for (const account of await rows('accounts')) {
      t.regex(account.password_hash, /^\$argon2id\$v=19\$m=19456,/);
      t.is(account.password_version, 1);
    }
  },
);

test.serial(
  'a password of over 72 bytes opens its bcrypt hash, and from then on counts in full',
  async (t) => {
    const { api, parts } = await startApp(t);
    const long = 'é'.repeat(50);
    await load(parts, [{ username: 'demo', hash: bcrypt(long.slice(0, 36), 4) }]);
    t.is(await loginError(api, 'demo', long), undefined);
    t.is(await loginError(api, 'demo', long.slice(0, 36)), 'invalid_credentials');
    t.is(await loginError(api, 'demo', long), undefined);
  },
);

test.serial(
  'first logins that race all succeed, even with a password shorter than a new one may be',
  async (t) => {
    const { api, parts } = await startApp(t, { loginLimit: 'off' });
    await load(parts, [{ username: 'demo', hash: bcrypt('abc', 4) }]);
    t.deepEqual(await times(3, () => loginError(api, 'demo', 'abc')), [undefined, undefined, undefined]);
  },
);

test.serial('a first login does not undo a change of password that overtakes it', async (t) => {
  const { api, parts, run } = await appAndCommand(t);
  await load(parts, [{ username: 'demo', hash: identityV2(TYPED) }]);
  const { verify } = parts.passwords;
  parts.passwords.verify = async (...args) => {
    parts.passwords.verify = verify;
    await run(['users', 'passwd', 'demo', '--password-stdin'], { input: PASSWORD });
    return verify(...args);
  };
  t.is(await loginError(api, 'demo', TYPED), 'invalid_credentials');
  t.is(await loginError(api, 'demo', PASSWORD), undefined);
});

const faultOf = (password_hash) =>
  parseImportFile(JSON.stringify([{ username: 'demo', password_hash }]), 'file').faults[0]?.message ?? 'none';

test('a hash that is cut short, unknown or too costly is refused', (t) => {
  const argon2With = (cost) => argon2(TYPED, CHEAP).replace('m=64,t=1,p=1', cost);

  for (const hash of [
    bcrypt(TYPED, 4).slice(0, -1),
    bcrypt(TYPED, 4).replace('$04$', '$03$'),
    argon2(TYPED, CHEAP).replace(/\$[^$]+$/, ''),
    argon2With('m=1,t=1,p=1'),
    argon2With('m=64,t=0,p=1'),
    identityV2(TYPED).slice(0, -4),
    identityV3(TYPED, 'sha256', { keyLength: 0 }),
    identityV3(TYPED, 'sha256', { rounds: 0 }),
    '0123456789abcdef0123456789abcdef',
  ])
    t.regex(faultOf(hash), /not a whole/, hash);
  for (const hash of [
    bcrypt(TYPED, 4).replace('$04$', '$15$'),
    ...['m=524288,t=1,p=1', 'm=262144,t=5,p=1', 'm=64,t=65,p=1', 'm=1024,t=1,p=17'].map(argon2With),
    identityV3(TYPED, 'sha512', { rounds: 2_000_001 }),
    identityV3(TYPED, 'sha1', { rounds: 1_000_001 }),
  ])
    t.regex(faultOf(hash), /too much to check/, hash);
});

test('an Argon2 hash that is cut short in its last part is refused, unless it has a length in use', (t) => {
  // Zeros are valid base64 wherever they are cut, so only the length can tell.
  const start = argon2(TYPED, CHEAP).replace(/[^$]+$/, '');
  const lengths = Array.from({ length: 65 }, (_, bytes) => bytes);
  const faultAt = (bytes) => faultOf(start + Buffer.alloc(bytes).toString('base64url'));
  t.deepEqual(
    lengths.filter((bytes) => faultAt(bytes) === 'none'),
    [16, 20, 24, 28, 32, 36, 40, 44, 48, 50, 52, 56, 60, 64],
  );
  t.regex(faultOf(argon2(TYPED, CHEAP).slice(0, -3)), /cut short.* 30 bytes/);
});

test.serial(
  'hashes of other lengths log in, and so does an Identity hash whose key is cut short',
  async (t) => {
    const { api, parts } = await startApp(t);
    const hashes = [
      ...[16, 24, 50, 64, 128].map((outputLen) => argon2(TYPED, { ...CHEAP, outputLen })),
      identityV3(TYPED, 'sha256').slice(0, -4),
    ];
    for (const hash of hashes) t.is(faultOf(hash), 'none', hash);
    // An import refuses this length, but a store may already hold it.
    hashes.push(argon2(TYPED, { ...CHEAP, outputLen: 30 }));
    const users = hashes.map((hash, n) => ({ username: `user-${n}`, hash }));
    await load(parts, users);
    for (const { username, hash } of users) t.is(await loginError(api, username, TYPED), undefined, hash);
  },
);

testEachStore('a file with faults names the line of each, and imports nobody', async (t, store) => {
  const { api, run, file, rows } = await appAndCommand(t, store);
  await api.register('taken');
  const csv = `username,password,email\ngood,${PASSWORD},"two\nlines"\nTAKEN,${PASSWORD}\n\nweak,hunter2\nGood,${PASSWORD}\n`;
  t.like(await run(['users', 'import', file('users.csv', csv)]), {
    code: 1,
    stdout: '',
    stderr: [
      'warning: not imported: email.',
      'error: users.csv, line 4: The username "TAKEN" is taken.',
      'error: users.csv, line 6: password must be at least 8 characters.',
      'error: users.csv, line 7: The username "Good" is also on line 2.',
      'error: users.csv has 3 faults. Nothing was imported.\n',
    ].join('\n'),
  });
  t.is((await rows('accounts')).length, 1);
});

testEachStore('a username that is taken during the import undoes all of it', async (t, store) => {
  const { api, parts, rows } = await startApp(t, store);
  await api.register('user-599');
  const hash = bcrypt(TYPED, 4);
  const users = Array.from({ length: 600 }, (_, n) => ({ username: `user-${n}`, hash }));
  await t.throwsAsync(load(parts, users), { code: 'username_taken' });
  t.is((await rows('accounts')).length, 1);
});

test.serial('an import creates the store, but a dry run or a faulty file does not', async (t) => {
  const { run, json, file, store } = commandOn(t);
  const good = file('good.json', JSON.stringify([{ username: 'demo', password: ` ${PASSWORD}` }]));
  t.deepEqual(await json('users', 'import', good, '--dry-run'), { imported: 1, dry_run: true });
  const bad = await run(['users', 'import', '-', '--json'], {
    input: '[{"username": "demo", "password": "short"}]',
  });
  t.like(JSON.parse(bad.stdout), { imported: 0, faults: [{ line: 1 }] });
  t.deepEqual(readdirSync(store.dataDir), []);

  t.like(await run(['users', 'import', good]), { code: 0, stdout: 'Imported 1 account.\n' });
  const { api, rows } = await startApp(t, store);
  t.is(await loginError(api, 'demo', ` ${PASSWORD}`), undefined);
  t.like((await rows('events'))[0], { type: 'account_created', username: 'demo', reason: 'imported' });
});
