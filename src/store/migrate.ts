import { readdirSync } from 'node:fs';
import type { Knex } from 'knex';
import { settingError } from '../config/settings.js';
import { type Db, lockName, type Store } from './store.js';

const FOLDER = new URL('../../migrations/', import.meta.url);
const TABLE = 'retoken_migrations';

export function hasSchema(db: Db): Promise<boolean> {
  return db.schema.hasTable(TABLE);
}

/** Brings the schema up to date, all or nothing, and gives the names of the migrations that it ran. */
export async function migrate(store: Store): Promise<string[]> {
  if ((await store.read(pendingIn)).length === 0) return [];
  return store.write(async (db) => {
    await lockName(db, 'migrate');
    const pending = await pendingIn(db);
    if (pending.length > 0) await runInPlace(db);
    return pending;
  }, 'bulk');
}

function shipped(): string[] {
  return readdirSync(FOLDER)
    .filter((name) => name.endsWith('.js'))
    .sort();
}

async function pendingIn(db: Db): Promise<string[]> {
  const known = shipped();
  const applied = (await hasSchema(db)) ? await db<{ name: string }>(TABLE).pluck('name') : [];
  const unknown = applied.find((name) => !known.includes(name));
  if (unknown)
    throw settingError(`A newer Retoken has migrated this database (${unknown}). Upgrade Retoken.`);
  return known.filter((name) => !applied.includes(name));
}

/** Inside our own transaction and lock: knex's lock row would outlive a crash, and fails rather than waits. */
async function runInPlace(db: Db): Promise<void> {
  await db.migrate.latest({
    tableName: TABLE,
    disableTransactions: true,
    migrationSource: {
      getMigrations: () => Promise.resolve(shipped()),
      getMigrationName: (name: string) => name,
      getMigration: (name: string) => import(new URL(name, FOLDER).href) as Promise<Knex.Migration>,
    },
  });
}
