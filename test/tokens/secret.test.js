import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createRetoken } from 'retoken';
import { rotateKey } from '../../dist/changes/keys.js';
import { readMeta, writeMeta } from '../../dist/store/tables/meta.js';
import { createVault } from '../../dist/tokens/vault.js';
import { startApp } from '../support/app.js';
import { tempFolder } from '../support/folders.js';
import { headerOf, PASSWORD } from '../support/http.js';
import { commandOn } from '../support/operator.js';
import { SECRET, testEachStore } from '../support/stores.js';

const NEW_SECRET = 'another secret of the tests, just as long';

testEachStore('a wrong secret stops the start', async (t, store) => {
  const { another } = await startApp(t, { ...store, secret: SECRET });
  await t.throwsAsync(another({ secret: NEW_SECRET }), {
    code: 'invalid_setting',
    message: /setting "secret".*previousSecret/,
  });
});

testEachStore(
  'a change of secret signs nobody out, even once the previous one is dropped',
  async (t, store) => {
    const first = await startApp(t, { ...store, secret: SECRET });
    const pair = await first.api.register();
    const changing = await first.restart({ secret: NEW_SECRET, previousSecret: SECRET });
    const { api, another } = await changing.restart({ previousSecret: undefined });

    t.is((await api.me(pair.access_token)).status, 200);
    const next = (await api.refresh(pair.refresh_token)).body;
    t.is((await api.me(next.access_token)).status, 200);
    await t.throwsAsync(another({ secret: SECRET }), { code: 'invalid_setting' });
  },
);

testEachStore(
  'midway through a change of secret, a process that is behind says 503 and ends nothing',
  async (t, store) => {
    const behind = await startApp(t, { ...store, secret: SECRET });
    const ahead = await behind.another({ secret: NEW_SECRET, previousSecret: SECRET });
    const [older, newer] = [await behind.api.register(), await ahead.api.login()];

    t.is((await behind.api.me(newer.access_token)).status, 200);
    const answer = await behind.api.refresh(newer.refresh_token);
    t.like(answer, { status: 503, error: 'unavailable' });
    t.regex(answer.body.error_description, /restarted with the new secret/);
    t.is((await ahead.api.refresh(newer.refresh_token)).status, 200);
    t.is((await ahead.api.refresh(older.refresh_token)).status, 200);
  },
);

testEachStore(
  'processes that have been given both secrets serve each other through a change',
  async (t, store) => {
    const first = await startApp(t, { ...store, secret: SECRET });
    const prepared = await first.restart({ previousSecret: NEW_SECRET });
    const ahead = await prepared.another({ secret: NEW_SECRET, previousSecret: SECRET });
    t.is((await prepared.api.refresh((await ahead.api.register()).refresh_token)).status, 200);
  },
);

const STEP_1 = { secret: SECRET, previousSecret: NEW_SECRET };
const STEP_2 = { secret: NEW_SECRET, previousSecret: SECRET };
const STEP_3 = { secret: NEW_SECRET, previousSecret: undefined };

for (const [who, lagBehind] of [
  ['a command', (t, { store }) => commandOn(t, { ...store, ...STEP_1 }).json('keys', 'rotate')],
  ['a process that restarts', (_t, { prepared }) => prepared.another().then(({ api }) => api.login())],
  ['a process that makes a key', (_t, { prepared }) => rotateKey(prepared.parts, { actor: 'test' })],
]) {
  testEachStore(
    `${who} with the settings of step 1 leaves the store under the new secret`,
    async (t, store) => {
      const prepared = await startApp(t, { ...store, ...STEP_1 });
      const pair = await prepared.api.register();
      const changed = await prepared.another(STEP_2);
      await lagBehind(t, { store, prepared });

      prepared.clock.advance('1m');
      const { api, another, rows } = await changed.restart(STEP_3);
      const { access_token } = (await api.refresh(pair.refresh_token)).body;
      t.is(headerOf(access_token).kid, (await rows('keys')).find((key) => key.signs_until === null).id);
      await t.throwsAsync(another({ secret: SECRET }), { code: 'invalid_setting' });
    },
  );
}

test('a store that has gone back to an earlier secret can still be moved to the later one', async (t) => {
  const { parts, restart } = await (await startApp(t, STEP_1)).restart(STEP_2);
  const { text } = parts.vault.open(
    await parts.store.read((db) => readMeta(db, 'refresh_keys')),
    'refresh_keys',
  );
  await parts.store.write((db) =>
    writeMeta(db, 'refresh_keys', createVault(SECRET).seal(text, 'refresh_keys')),
  );
  await t.notThrowsAsync((await restart()).restart(STEP_3));
});

test('the database files hold no token, password, secret or private key', async (t) => {
  const { api, options, parts, rows } = await startApp(t, { secret: SECRET });
  const first = await api.register();
  const second = (await api.refresh(first.refresh_token, 'the-idempotency-key')).body;
  await api.post('/auth/login', { username: PASSWORD, password: PASSWORD });
  await api.invalidate(second.access_token, 'token');

  const [key] = await rows('keys');
  const privateKey = parts.vault.open(key.sealed_private_key, key.id).text.split('\n')[1];
  const proofs = [first, second]
    .flatMap((pair) => [pair.access_token, pair.refresh_token])
    .map((token) => token.split('.').at(-1));
  const stored = Buffer.concat(
    readdirSync(options.dataDir).map((name) => readFileSync(join(options.dataDir, name))),
  );
  t.true(stored.includes(first.session_id));
  for (const text of [SECRET, PASSWORD, privateKey, 'the-idempotency-key', ...proofs])
    t.false(stored.includes(text), text);
});

test('the generated secret and the store are for the owner only', async (t) => {
  const dataDir = join(tempFolder(t), 'data');
  await (await startApp(t, { dataDir })).api.register();
  const modes = ['.', ...readdirSync(dataDir)].map((name) => [
    name,
    (statSync(join(dataDir, name)).mode & 0o777).toString(8),
  ]);
  t.deepEqual(Object.fromEntries(modes), {
    '.': '700',
    secret: '600',
    'retoken.db': '600',
    'retoken.db-wal': '600',
    'retoken.db-shm': '600',
  });
});

test('a lost or cut secret file stops the start, and no new one is made', async (t) => {
  const dataDir = tempFolder(t);
  const file = join(dataDir, 'secret');
  await (await createRetoken({ dataDir })).close();
  const secret = readFileSync(file, 'utf8');

  writeFileSync(file, secret.slice(0, 9));
  await t.throwsAsync(createRetoken({ dataDir }), { message: /does not hold a whole secret/ });
  rmSync(file);
  await t.throwsAsync(createRetoken({ dataDir }), {
    code: 'invalid_setting',
    message: /secret: it does not exist.*setting secret/,
  });
  t.false(existsSync(file));
  await (await createRetoken({ dataDir, secret: secret.trim() })).close();
});
