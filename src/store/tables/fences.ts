import { type Feature, FEATURES } from '../../config/features.js';
import { type Db, isPostgres, runFixed } from '../store.js';
import type { KeyRow } from './keys.js';
import { FOR_EVER } from './revocations.js';

/*
 * A fence keeps the releases that lack a feature from serving while it is on. It is a row among the signing keys that holds no
 * key, since nothing else stops every release: 1.0 passes over log entries that it does not know. A release that does not know
 * the row fails to load the keys, so it cannot start, and if it is running it is cut off.
 *
 * Its notice, a row among the migrations, has such a release say why it does not start.
 */

const PREFIX = 'fence:';
const idOf = (feature: Feature): string => PREFIX + feature;
const table = (db: Db) => db<KeyRow>('retoken_keys');

const noticeOf = (feature: Feature): string => `${feature} is on; docs/deploy.md has the way back`;
const notices = (db: Db) => db('retoken_migrations');

/** The rows that this release passes over. */
export const KNOWN_FENCES = FEATURES.map(idOf);
export const KNOWN_NOTICES = FEATURES.map(noticeOf);

/** The features that are on, with commas between them, as part of another statement. */
export const FENCES_SQL = `(select string_agg(substr(id, ${String(PREFIX.length + 1)}), ',') from retoken_keys where id like '${PREFIX}%')`;

export async function hasFence(db: Db, feature: Feature): Promise<boolean> {
  return (await table(db).where('id', idOf(feature)).first('id')) !== undefined;
}

export async function insertFence(db: Db, feature: Feature): Promise<void> {
  await table(db).insert({
    id: idOf(feature),
    public_key: `Only for releases that have ${feature}.`,
    sealed_private_key: '',
    created_at: 0,
    // With these times, no release replaces or sweeps it.
    signs_from: 0,
    signs_until: 0,
    token_life: FOR_EVER,
    revoked_at: 0,
  });
  if (await mayChangeNotices(db)) await notices(db).insert({ name: noticeOf(feature), batch: 0 });
}

export async function deleteFence(db: Db, feature: Feature): Promise<void> {
  await table(db).where('id', idOf(feature)).delete();
  const notice = { name: noticeOf(feature) };
  if (await notices(db).where(notice).first('name')) await notices(db).where(notice).delete();
}

/** A database user that is not the owner may not. The fence holds without its notice. */
export async function mayChangeNotices(db: Db): Promise<boolean> {
  if (!isPostgres(db)) return true;
  const sql = `select where has_table_privilege('retoken_migrations', 'INSERT') and has_table_privilege('retoken_migrations', 'DELETE')
    and has_sequence_privilege(pg_get_serial_sequence('retoken_migrations', 'id'), 'USAGE, UPDATE')`;
  return (await runFixed(db, sql, [])).length > 0;
}
