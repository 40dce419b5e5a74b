import type { Db } from './store.js';

/**
 * - `deployment`: a random id that keeps deployments apart in a shared Redis
 * - `issuer`: the issuer at the first start
 * - `epoch`: raised when everyone is revoked; only sessions of the current epoch live
 * - `refresh_keys`: the keys behind refresh tokens, sealed with the secret
 */
type Name = 'deployment' | 'issuer' | 'epoch' | 'refresh_keys';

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

/** The current epoch, as part of another statement. */
export const EPOCH_SQL = "coalesce((select cast(value as bigint) from retoken_meta where name = 'epoch'), 0)";
