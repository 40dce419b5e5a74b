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
