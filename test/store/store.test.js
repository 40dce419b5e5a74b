import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { RetokenError } from 'retoken';
import { parseSettings } from '../../dist/config/settings.js';
import { readMeta, writeMeta } from '../../dist/store/meta.js';
import { openStore } from '../../dist/store/open.js';
import { deployment } from '../support/command.js';
import { ROOT } from '../support/folders.js';
import { times } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

async function open(t, options) {
  const { store } = await openStore(parseSettings(options), 'create');
  t.teardown(() => store.close());
  return store;
}

test('processes that start together migrate once', async (t, options) => {
  const { run } = deployment(t, options);
  const results = await times(4, () => run(['migrate', '--json']));
  t.deepEqual(
    results.map(({ code, stderr }) => [code, stderr]),
    Array(4).fill([0, '']),
  );
  t.deepEqual(
    results.flatMap(({ stdout }) => JSON.parse(stdout).migrated),
    readdirSync(join(ROOT, 'migrations')),
  );
});

test('a store that a newer release has migrated is refused', async (t, options) => {
  const store = await open(t, options);
  await store.write((db) => db('retoken_migrations').insert({ name: '9999_later.js', batch: 2 }));
  await t.throwsAsync(open(t, options), { message: /newer Retoken.*9999_later/ });
});

test('of writes that arrive together, one that fails undoes only its own work', async (t, options) => {
  const store = await open(t, options);
  const write = (n) =>
    store.write(async (db) => {
      await writeMeta(db, `name-${n}`, 'written');
      if (n === 1) throw new RetokenError('forbidden', 'Refused.');
      if (n === 2) await db('retoken_meta').insert({ name: 'name-2', value: 'a private value' });
    });
  const results = await times(4, (n) => write(n).catch((error) => error));

  t.deepEqual(
    results.map((error) => error?.code),
    [undefined, 'forbidden', 'unavailable', undefined],
  );
  t.notRegex(results[2].cause.message, /private/);
  t.deepEqual(await times(4, (n) => store.read((db) => readMeta(db, `name-${n}`))), [
    'written',
    undefined,
    undefined,
    'written',
  ]);
});

test('a read does not see a write before its commit', async (t, options) => {
  const store = await open(t, options);
  await store.write(async (db) => {
    await writeMeta(db, 'epoch', '1');
    t.is(await store.read((other) => readMeta(other, 'epoch')), undefined);
  });
  t.is(await store.read((db) => readMeta(db, 'epoch')), '1');
});

test('commits wait for the disk', async (t, options) => {
  const store = await open(t, options);
  if (options.databaseUrl) {
    t.deepEqual((await store.write((db) => db.raw('show synchronous_commit'))).rows, [
      { synchronous_commit: 'on' },
    ]);
  } else {
    t.deepEqual(await store.write((db) => db.raw('pragma synchronous')), [{ synchronous: 2 }]);
    t.deepEqual(await store.write((db) => db.raw('pragma journal_mode')), [{ journal_mode: 'wal' }]);
  }
});
