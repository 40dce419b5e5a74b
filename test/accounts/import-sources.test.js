// Tables of users in the shapes in which other systems export them.
import test from 'ava';
import { hashSync as bcrypt } from 'bcryptjs';
import { parseImportFile } from '../../dist/operator/import/file.js';
import { claimsOf } from '../support/http.js';
import { appAndCommand } from '../support/operator.js';

const TYPED = 'ﬁrst pässword²';
const BCRYPT = bcrypt(TYPED, 4);
/** Made by Django 5.2, the first with its default rounds. */
const DJANGO = [
  'pbkdf2_sha256$1000000$ulJ2Ivr8OJVMSvNehCiznm$o3Erk0A4RZVuTenbCyg71HuPT4HrhOXEKxbFw6HPMgg=',
  'pbkdf2_sha1$1000$wtBCnRBCm8Jku5Dg5PFCgJ$XG2zMC3rf0U1YGBZQ2RqDvP4BkI=',
  'argon2$argon2id$v=19$m=102400,t=2,p=8$NHpieGl1dVJrdnBnOHRjcUhVUVZRZA$ebzMGOW5hVwYwSDxUZnZ3R7dHlSIEGBesXIEmBFHo1I',
  'bcrypt_sha256$$2b$04$u9NRDZp4Lk3Kp/xctq/UL.3Y6DcavLIYVqtMC67.Uvi6mnR.s99YK',
  'bcrypt$$2b$04$3LSKEHQM8fTuwcQrQ.GYg..wPWVtKGhHT/4SQoEaUpbcnplNZlWca',
];
const UNUSABLE = `!${'aZ3x'.repeat(10)}`;
const jsonLines = (...objects) => objects.map((object) => JSON.stringify(object)).join('\n');

async function importing(t, text, ...flags) {
  const { api, run, json, file } = await appAndCommand(t, undefined, { loginLimit: 'off' });
  return {
    result: await json('users', 'import', file('export', text), '--keep-ids', ...flags),
    setPassword: (name) => run(['users', 'passwd', name, '--password-stdin'], { input: TYPED }),
    claims: async (name) => claimsOf((await api.login(name, TYPED)).access_token),
    refusal: async (username, password = TYPED) =>
      (await api.post('/auth/login', { username, password })).error,
  };
}

test.serial("Django's auth_user logs in with each hasher, and never with the hash itself", async (t) => {
  const row = (id, hash, active = 't') =>
    `${id},"${hash}",,f,user-${id},,,user-${id}@example.com,f,${active},2024-01-02`;
  const { result, claims, refusal } = await importing(
    t,
    [
      'id,password,last_login,is_superuser,username,first_name,last_name,email,is_staff,is_active,date_joined',
      ...DJANGO.map((hash, id) => row(id, hash)),
      row(8, UNUSABLE),
      row(9, DJANGO[1], 'f'),
    ].join('\n'),
  );
  t.deepEqual(result, { imported: 7, locked: 1, without_password: 1 });
  for (const [id, hash] of DJANGO.entries()) {
    t.is(await refusal(`user-${id}`, hash), 'invalid_credentials');
    t.like(await claims(`user-${id}`), { sub: String(id) });
  }
  t.is(await refusal('user-8', UNUSABLE), 'invalid_credentials');
  t.is(await refusal('user-9'), 'account_locked');
});

test.serial("Django's dumpdata keeps its pk, its groups and who is inactive", async (t) => {
  const record = (pk, is_active) => ({
    model: 'auth.user',
    pk,
    fields: { password: DJANGO[1], username: `user-${pk}`, email: '', is_active, groups: [['editors']] },
  });
  const dump = JSON.stringify([record(1, true), record(2, false)], null, 2);
  const { claims, refusal } = await importing(t, dump, '--map', 'roles=groups');
  t.like(await claims('user-1'), { sub: '1', roles: ['editors'] });
  t.is(await refusal('user-2'), 'account_locked');
});

test('a Django record that is no user does not become an account', (t) => {
  const dump = jsonLines({ model: 'shop.contact', pk: 1, fields: { email: 'contact@example.com' } });
  t.regex(parseImportFile(dump, 'file').faults[0].message, /record of shop.contact/);
});

test("a Django hash must be whole and of bounded cost, with room for Django's default", (t) => {
  const faultOf = (password) =>
    parseImportFile(jsonLines({ username: 'demo', password }), 'file').faults[0]?.message ?? 'none';
  const withRounds = (rounds) => DJANGO[0].replace('1000000', rounds);
  t.is(faultOf(withRounds(4_000_000)), 'none');
  for (const hash of [
    withRounds(4_000_001),
    DJANGO[2].replace('t=2', 't=65'),
    DJANGO[3].replace('$04$', '$15$'),
  ])
    t.regex(faultOf(hash), /^password would take too much/, hash);
  for (const hash of [withRounds(0), ...DJANGO.map((whole) => whole.slice(0, -4))])
    t.regex(faultOf(hash), /not a whole|cut short/, hash);
});

test.serial("Laravel's users log in with their email", async (t) => {
  const { claims } = await importing(
    t,
    'id,name,email,email_verified_at,password,remember_token,created_at,updated_at\n' +
      `7,Demo,demo@example.com,NULL,${BCRYPT.replace('$2b$', '$2y$')},NULL,2024-01-02 03:04:05,NULL`,
  );
  t.like(await claims('demo@example.com'), { sub: '7', name: 'demo@example.com' });
});

test.serial(
  "Supabase's auth.users keeps its bans and metadata, but not the role that everyone has",
  async (t) => {
    const id = (n) => `00000000-0000-4000-8000-00000000000${n}`;
    const row = (n, hash, banned = 'null', deleted = 'null') =>
      `${id(n)},authenticated,authenticated,user-${n}@example.com,${hash},"{""plan"": ""pro""}",0,${banned},${deleted}`;
    const { result, claims, refusal } = await importing(
      t,
      [
        'id,aud,role,email,encrypted_password,raw_app_meta_data,email_change_confirm_status,banned_until,deleted_at',
        row(1, BCRYPT, '2020-01-02 03:04:05.123456+00'),
        row(2, BCRYPT, '2999-01-02 03:04:05+00'),
        row(3, BCRYPT, '', '2020-01-02 03:04:05+00'),
        row(4, ''),
        row(5, 'null'),
      ].join('\n'),
      '--map',
      'claims=raw_app_meta_data',
    );
    t.deepEqual(result, { imported: 5, locked: 2, without_password: 2 });
    const { sub, roles, plan } = await claims('user-1@example.com');
    t.deepEqual([sub, roles, plan], [id(1), [], 'pro']);
    t.is(await refusal('user-2@example.com'), 'account_locked');
    t.is(await refusal('user-4@example.com'), 'invalid_credentials');
  },
);

test.serial("Auth0's password hashes get the subjects that its tokens had", async (t) => {
  const common = { passwordHash: BCRYPT, tenant: 'example', connection: 'Username-Password-Authentication' };
  const text = jsonLines(
    { _id: { $oid: 'a'.repeat(24) }, email: 'one@example.com', ...common },
    {
      _id: { $oid: 'b'.repeat(24) },
      alt_id: 'two',
      identifiers: [{ type: 'email', value: 'two@example.com' }],
      ...common,
    },
  );
  const { claims } = await importing(t, text);
  t.like(await claims('one@example.com'), { sub: `auth0|${'a'.repeat(24)}` });
  t.like(await claims('two@example.com'), { sub: 'auth0|two' });
  t.is(parseImportFile(text, 'file', { keepIds: true, map: { id: '_id' } }).users[1].id, 'b'.repeat(24));
});

for (const [form, text, ...flags] of [
  [
    'JSON',
    jsonLines(
      { user_id: 'auth0|1', email: 'one@example.com', app_metadata: { plan: 'pro' } },
      { user_id: 'auth0|2', email: 'two@example.com', blocked: true },
    ),
    '--map',
    'claims=app_metadata',
  ],
  ['CSV', `user_id,email,blocked\n"'auth0|1","'one@example.com",\n"'auth0|2","'two@example.com",true\n`],
]) {
  test.serial(`Auth0's bulk export as ${form} gives accounts that wait for a password`, async (t) => {
    const { result, claims, setPassword } = await importing(t, text, '--map', 'id=user_id', ...flags);
    t.deepEqual(result, { imported: 2, locked: 1, without_password: 2 });
    await setPassword('one@example.com');
    t.like(await claims('one@example.com'), { sub: 'auth0|1', plan: form === 'JSON' ? 'pro' : undefined });
  });
}

test("what undoes one system's export leaves other files as they are", (t) => {
  const text = `Email\nusername,password,role,email,E-mail,id,_id,encrypted_password\n'demo,'${TYPED},authenticated,#N/A,,1,1,x`;
  t.like(parseImportFile(text, 'file').users, [
    { id: undefined, username: "'demo", password: `'${TYPED}`, roles: ['authenticated'] },
  ]);
  t.like(parseImportFile(`username,password\nnull,${TYPED}`, 'file').users, [{ username: 'null' }]);
});

/** As `firebase auth:export users.json` lays it out. */
const firebaseExport = (...users) =>
  `{"users": [\n${users.map((user) => JSON.stringify(user, null, 2)).join(',\n')}]}`;
const firebaseUser = (n, more) => ({
  localId: `uid${n}`,
  email: `user-${n}@example.com`,
  passwordHash: Buffer.alloc(64, n).toString('base64'),
  salt: Buffer.alloc(10, n).toString('base64'),
  disabled: false,
  providerUserInfo: [],
  ...more,
});

test.serial("Firebase's export keeps its ids, claims and locks, and says what cannot be kept", async (t) => {
  const { api, run, file } = await appAndCommand(t);
  const text = firebaseExport(
    firebaseUser(1, { customAttributes: '{"plan":"pro"}', mfaInfo: [{ mfaEnrollmentId: 'e1' }] }),
    firebaseUser(2, { disabled: true, mfaInfo: [] }),
  );
  const flags = ['--keep-ids', '--map', 'claims=customAttributes'];
  const { stdout, stderr } = await run(['users', 'import', file('users.json', text), ...flags]);
  t.is(stdout, 'Imported 2 accounts (1 locked, 2 with no password).\n');
  t.regex(stderr, /Firebase's password hashes/);
  t.regex(stderr, /^warning: 1 account had a second factor.*: user-1@example.com\.$/m);
  t.notRegex(stderr, /localId|customAttributes|disabled|--map/);

  await run(['users', 'passwd', 'user-1@example.com', '--password-stdin'], { input: TYPED });
  t.like(claimsOf((await api.login('user-1@example.com', TYPED)).access_token), { sub: 'uid1', plan: 'pro' });
});

test("a hash that can be checked is kept, also in Firebase's layout", (t) => {
  const text = firebaseExport(firebaseUser(1, { passwordHash: BCRYPT }));
  t.like(parseImportFile(text, 'file').users, [{ hash: BCRYPT }]);
});

test('the list of users may stand in an object, and its faults keep their lines', (t) => {
  const read = (text) => parseImportFile(text, 'file');
  const linesOf = (items) => items.map(({ line }) => line);
  const list = '[\n{"username": "one", "roles": ["a]"]},\n{"username": "two"}\n]';
  for (const name of ['users', 'Users', 'data', 'rows', 'items', 'results', 'auth_user']) {
    const { users, faults, ignored } = read(`{"tags": [{"users": []}],\n"${name}": ${list}, "next": null}`);
    t.deepEqual([linesOf(users), faults, ignored], [[3, 4], [], ['tags', 'next']], name);
  }
  const pages = `{"users": ${list}}\n{"users": [{"username": "three"}]}`;
  t.deepEqual(linesOf(read(pages).users), [2, 3, 5]);
  t.deepEqual(linesOf(read(`{"users": ${list.replace('"two"', 'two')}}`).faults), [3]);

  t.throws(() => read('{"users": []}'), { message: /lists no users/ });
  t.throws(() => read(`{"users": ${list.slice(0, -2)}`), { message: /cut short/ });
  t.like(read('{"users": [{"username": "one"}], {"username": "two"}]}'), { users: { length: 0 } });
  const ofOneUser = jsonLines({ data: [{ username: 'friend' }], email: 'demo@example.com' });
  t.like(read(ofOneUser).users, [{ username: 'demo@example.com' }]);
});

test('a column that gave some row its username is not reported as left out', (t) => {
  const auth0 = { _id: { $oid: 'a' }, tenant: 'example', connection: 'db' };
  for (const [text, ignored] of [
    ['username,email,note\none,one@example.com,\n,two@example.com,', ['note']],
    [jsonLines({ username: 'one', email: 'one@example.com' }, { email: 'two@example.com' }), []],
    [jsonLines({ username: null, email: 'two@example.com' }), []],
    [jsonLines({ username: 'one', email: 'one@example.com' }), ['email']],
    [
      jsonLines({ ...auth0, identifiers: [{ type: 'email', value: 'one@example.com' }] }),
      ['_id', 'tenant', 'connection'],
    ],
  ])
    t.deepEqual(parseImportFile(text, 'file').ignored, ignored, text);
});

test("each system's mark of a second factor is noticed", (t) => {
  const isNoticed = (text) => parseImportFile(text, 'file').users[0].hadSecondFactor;
  for (const [column, on, ...off] of [
    ['multifactor', ['guardian'], []],
    ['multiFactor', { enrolledFactors: [{ uid: 'e1' }] }, { enrolledFactors: [] }],
    ['two_factor_secret', 'eyJpdiI6', null, ''],
    ['TwoFactorEnabled', 1, 0, 'False'],
    ['otp_required_for_login', 't', 'f'],
    ['TWOFACTORENABLED', 'TRUE', 'FALSE'],
    ['totp', true, false],
    ['MFAEnabled', 'yes', 'no'],
    ['has2FA', 'sms', 'none'],
  ]) {
    for (const value of [on, ...off]) {
      const cell = typeof value === 'string' ? value : JSON.stringify(value);
      const csv = `username,${column}\ndemo,"${cell.replaceAll('"', '""')}"`;
      for (const text of [jsonLines({ username: 'demo', [column]: value }), csv])
        t.is(isNoticed(text), value === on, text);
    }
  }
  t.false(isNoticed(jsonLines({ username: 'demo', numFailed: 3, footprint: 1 })));
});
