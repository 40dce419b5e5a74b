import { readdirSync } from 'node:fs';
import type { Knex } from 'knex';
import { packageFile } from '../base/package-files.js';
import { settingError } from '../config/settings.js';
import { hasTable, stayInSchema } from './schema.js';
import { type Db, lockName, type Store } from './store.js';

/** A folder of migrations, and the table that records which of them have run. */
interface Ledger {
  folder: string;
  table: string;
}

/** A release refuses to start on a store that has a migration here which it lacks. */
const BREAKING: Ledger = {
  folder: 'migrations/',
  table: 'retoken_migrations',
};

/** What older releases can live with. They pass over what they do not know here, so a fleet can be rolled back. */
const COMPATIBLE: Ledger = {
  folder: 'migrations/compatible/',
  table: 'retoken_compatible_migrations',
};

export function hasSchema(db: Db): Promise<boolean> {
  return hasTable(db, BREAKING.table);
}

/** Brings the schema up to date, all or nothing, and gives the names of the migrations that it ran. */
export async function migrate(store: Store): Promise<string[]> {
  if ((await store.read(pendingIn)).length === 0) return [];
  return store.write(async (db) => {
    await lockName(db, 'migrate');
    await stayInSchema(db);
    const pending = await pendingIn(db);
    for (const { name, ledger } of pending) await runInPlace(db, ledger, name);
    return pending.map(({ name }) => name);
  }, 'bulk');
}

function shippedIn({ folder }: Ledger): string[] {
  return readdirSync(packageFile(folder)).filter((name) => name.endsWith('.js'));
}

/** In the order of their numbers, which run on through both ledgers. */
async function pendingIn(db: Db): Promise<{ name: string; ledger: Ledger }[]> {
  const pending = [];
  for (const ledger of [BREAKING, COMPATIBLE]) {
    const known = shippedIn(ledger);
    const applied = (await hasTable(db, ledger.table))
      ? await db<{ name: string }>(ledger.table).pluck('name')
      : [];
    const unknown = ledger === BREAKING && applied.find((name) => !known.includes(name));
    if (unknown)
      throw settingError(`A newer Retoken has migrated this database (${unknown}). Upgrade Retoken.`);
    pending.push(...known.filter((name) => !applied.includes(name)).map((name) => ({ name, ledger })));
  }
  return pending.sort((one, other) => (one.name < other.name ? -1 : 1));
}

/** Inside our own transaction and lock: knex's lock row would outlive a crash, and fails rather than waits. */
async function runInPlace(db: Db, { folder, table }: Ledger, name: string): Promise<void> {
  await db.migrate.latest({
    tableName: table,
    disableTransactions: true,
    disableMigrationsListValidation: true,
    migrationSource: {
      getMigrations: () => Promise.resolve([name]),
      getMigrationName: () => name,
      getMigration: () => import(packageFile(folder + name).href) as Promise<Knex.Migration>,
    },
  });
}
