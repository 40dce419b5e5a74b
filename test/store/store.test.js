import { basename } from 'node:path';
import { RetokenError } from 'retoken';
import { createLog } from '../../dist/base/log.js';
import { parseSettings } from '../../dist/config/settings.js';
import { readMeta, writeMeta } from '../../dist/store/tables/meta.js';
import { openStore } from '../../dist/store/open.js';
import { deployment } from '../support/command.js';
import { migrationFiles } from '../support/folders.js';
import { times } from '../support/http.js';
import { onlyWithAll } from '../support/quick.js';
import { testEachStore as test } from '../support/stores.js';

async function open(t, options) {
  const { store } = await openStore(parseSettings(options), { mode: 'create' }, createLog('silent'));
  t.teardown(() => store.close());
  return store;
}

onlyWithAll(test)('processes that start together migrate once', async (t, options) => {
  const { run } = deployment(t, options);
  const results = await times(4, () => run(['migrate', '--json']));
  t.deepEqual(
    results.map(({ code, stderr }) => [code, stderr]),
    Array(4).fill([0, '']),
  );
  t.deepEqual(
    results.flatMap(({ stdout }) => JSON.parse(stdout).migrated),
    migrationFiles().map((path) => basename(path)),
  );
});

test('a store that a newer release has migrated is refused', async (t, options) => {
  const store = await open(t, options);
  await store.write((db) => db('retoken_migrations').insert({ name: '9999_later.js', batch: 2 }));
  await t.throwsAsync(open(t, options), { message: /newer Retoken.*9999_later/ });
});

test('migrations that older releases can live with shut none out, nor do those of a newer one', async (t, options) => {
  const store = await open(t, options);
  t.deepEqual(await store.read((db) => db('retoken_migrations').pluck('name')), ['0001_initial.js']);

  await store.write(async (db) => {
    await db.raw('drop index retoken_sessions_name_index');
    await db('retoken_compatible_migrations')
      .where({ name: '0002_session_names.js' })
      .update({ name: '9999_later.js' });
  });
  const { store: reopened, migrated } = await openStore(
    parseSettings(options),
    { mode: 'existing' },
    createLog('silent'),
  );
  await reopened.close();
  t.deepEqual(migrated, ['0002_session_names.js']);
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
