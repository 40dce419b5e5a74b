import type { Milliseconds } from '../../base/time.js';
import { type Db, isPostgres, runFixed } from '../store.js';

/**
 * - `deployment`: a random id that keeps deployments apart in a shared Redis
 * - `issuer`: the issuer at the first start
 * - `epoch`: raised when everyone is revoked; only sessions of the current epoch live
 * - `refresh_keys`: the keys behind refresh tokens, sealed with the secret
 * - `swept_at`: the latest time that had surely passed at a sweep
 * - `forgotten`: the latest `cache_until` among the entries that have been swept from the log
 */
type Name = 'deployment' | 'issuer' | 'epoch' | 'refresh_keys' | 'swept_at' | 'forgotten';

const table = (db: Db) => db<{ name: Name; value: string }>('retoken_meta');

export async function readMeta(db: Db, name: Name): Promise<string | undefined> {
  return (await table(db).where({ name }).first('value'))?.value;
}

export async function writeMeta(db: Db, name: Name, value: string): Promise<void> {
  await table(db).insert({ name, value }).onConflict('name').merge();
}

/** The stored value, which is `value` if there was none. */
export async function keepFirstMeta(db: Db, name: Name, value: string): Promise<string> {
  await table(db).insert({ name, value }).onConflict('name').ignore();
  return (await readMeta(db, name)) ?? value;
}

export async function readEpoch(db: Db): Promise<number> {
  return Number((await readMeta(db, 'epoch')) ?? 0);
}

/** Writes a number, unless a higher one is there. */
export async function raiseMeta(db: Db, name: Name, value: number): Promise<void> {
  await table(db)
    .insert({ name, value: String(value) })
    .onConflict('name')
    .merge()
    .whereRaw('cast(retoken_meta.value as bigint) < cast(excluded.value as bigint)');
}

/** A number, or 0, as part of another statement. */
export const numberSql = (name: Name): string =>
  `coalesce((select cast(value as bigint) from retoken_meta where name = '${name}'), 0)`;

export const EPOCH_SQL = numberSql('epoch');

/** The database's own clock, as part of another statement. */
export const timeSql = (db: Db): string =>
  `cast(${isPostgres(db) ? 'extract(epoch from clock_timestamp())' : "unixepoch('subsec')"} * 1000 as bigint)`;

/** That clock, and `swept_at` or 0. */
export async function readTimes(db: Db): Promise<{ time: Milliseconds; sweptAt: Milliseconds }> {
  const sql = `select ${timeSql(db)} as time, ${numberSql('swept_at')} as "sweptAt"`;
  const [row] = await runFixed<{ time: Milliseconds; sweptAt: Milliseconds }>(db, sql, []);
  return row as NonNullable<typeof row>;
}
