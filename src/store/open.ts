import { existsSync } from 'node:fs';
import { hasCode, messageOf, RetokenError } from '../base/errors.js';
import type { Settings } from '../config/schema.js';
import { databaseFileIn, prepareDataDir } from './data-dir.js';
import { hasSchema, migrate } from './migrate.js';
import type { Store } from './store.js';

/** `create` makes a store if there is none, `existing` refuses to, and `memory` keeps nothing. */
export type OpenMode = 'create' | 'existing' | 'memory';

/** Where the store is, for a message: never with its password. */
export function locationOf({ databaseUrl, dataDir }: Settings): string {
  if (!databaseUrl) return databaseFileIn(dataDir);
  const { host, pathname } = new URL(databaseUrl);
  return `postgres://${host}${pathname}`;
}

/** Connects and migrates. Gives the store, and the names of the migrations that were run. */
export async function openStore(
  settings: Settings,
  mode: OpenMode,
): Promise<{ store: Store; migrated: string[] }> {
  let store: Store | undefined;
  try {
    store = await connect(settings, mode);
    if (mode === 'existing' && !(await store.read(hasSchema))) throw noStore(settings);
    return { store, migrated: await migrate(store) };
  } catch (error) {
    await store?.close();
    if (!hasCode(error, 'unavailable')) throw error;
    const detail = error.cause ? ` (${messageOf(error.cause).replace(/^.* - /s, '')})` : '';
    throw new RetokenError('unavailable', `${locationOf(settings)}: ${error.message}${detail}`);
  }
}

/** Each driver is loaded only when it is needed. */
async function connect(settings: Settings, mode: OpenMode): Promise<Store> {
  if (settings.databaseUrl) return (await import('./postgres.js')).openPostgres(settings.databaseUrl);

  const file = mode === 'memory' ? ':memory:' : databaseFileIn(settings.dataDir);
  if (mode === 'existing' && !existsSync(file)) throw noStore(settings);
  if (mode !== 'memory') prepareDataDir(settings.dataDir);
  return (await import('./sqlite.js')).openSqlite(file);
}

function noStore(settings: Settings): RetokenError {
  return new RetokenError(
    'not_found',
    `Found no store at ${locationOf(settings)}. ` +
      'Run this where the service runs, or set RETOKEN_DATA_DIR or RETOKEN_DATABASE_URL as the service has them.',
  );
}
