import { inBatches } from '../../base/batches.js';
import { systemCodeOf } from '../../base/errors.js';
import { usernameKey } from '../../base/text.js';
import type { Milliseconds } from '../../base/time.js';
import { type Db, runFixed } from '../store.js';

export interface Account {
  id: string;
  username: string;
  passwordHash: string;
  /** Raised by a new password or username, and not by a new hash of the same password. */
  passwordVersion: number;
  roles: string[];
  claims: Record<string, unknown>;
  locked: boolean;
  createdAt: Milliseconds;
}

interface Row {
  id: string;
  username: string;
  username_key: string;
  password_hash: string;
  password_version: number;
  roles: string;
  claims: string;
  locked: boolean | number;
  created_at: number;
}

const UNIQUE_VIOLATIONS = ['SQLITE_CONSTRAINT_UNIQUE', '23505'];

const table = (db: Db) => db<Row>('retoken_accounts');

export async function findAccount(db: Db, id: string): Promise<Account | undefined> {
  const [row] = await runFixed<Row>(db, 'select * from retoken_accounts where id = ?', [id]);
  return row && fromRow(row);
}

export async function findAccountByUsername(db: Db, username: string): Promise<Account | undefined> {
  const row = await table(db).where('username_key', usernameKey(username)).first();
  return row && fromRow(row);
}

/** The id goes first, since anyone who can register can take it as a username. */
export async function findAccountByEither(db: Db, user: string): Promise<Account | undefined> {
  return (await findAccount(db, user)) ?? findAccountByUsername(db, user);
}

/** Usernames by id, for those of `ids` that are accounts. */
export async function usernamesOf(db: Db, ids: readonly string[]): Promise<Map<string, string>> {
  const usernames = new Map<string, string>();
  for (const batch of inBatches([...new Set(ids)])) {
    for (const { id, username } of await table(db).whereIn('id', batch).select('id', 'username'))
      usernames.set(id, username);
  }
  return usernames;
}

/** Account ids by username key, for those of `keys` that an account has. */
export async function idsOfUsernameKeys(db: Db, keys: readonly string[]): Promise<Map<string, string>> {
  const ids = new Map<string, string>();
  for (const batch of inBatches(keys)) {
    for (const row of await table(db).whereIn('username_key', batch).select('id', 'username_key'))
      ids.set(row.username_key, row.id);
  }
  return ids;
}

/** In the order of their usernames, starting after the username `after`. */
export async function listAccounts(db: Db, page: { limit: number; after?: string }): Promise<Account[]> {
  const query = table(db).orderBy('username_key').limit(page.limit);
  if (page.after !== undefined) query.where('username_key', '>', usernameKey(page.after));
  return (await query).map(fromRow);
}

/** False if the username is taken. */
export async function insertAccount(db: Db, account: Account): Promise<boolean> {
  return (await insertAccounts(db, [account])).length === 0;
}

/** Gives those that were left out because their username is taken. */
export async function insertAccounts(db: Db, accounts: readonly Account[]): Promise<Account[]> {
  const inserted = new Set<string>();
  for (const batch of inBatches(accounts)) {
    const rows = await table(db).insert(batch.map(toRow)).onConflict('username_key').ignore().returning('id');
    for (const { id } of rows) inserted.add(id);
  }
  return accounts.filter(({ id }) => !inserted.has(id));
}

/** False if its username is another account's. The transaction must then be given up. */
export async function updateAccount(db: Db, account: Account): Promise<boolean> {
  try {
    await table(db).where({ id: account.id }).update(toRow(account));
    return true;
  } catch (error) {
    if (UNIQUE_VIOLATIONS.includes(systemCodeOf(error))) return false;
    throw error;
  }
}

export async function deleteAccount(db: Db, id: string): Promise<void> {
  await table(db).where({ id }).delete();
}

function fromRow(row: Row): Account {
  return {
    id: row.id,
    username: row.username,
    passwordHash: row.password_hash,
    passwordVersion: row.password_version,
    roles: JSON.parse(row.roles) as string[],
    claims: JSON.parse(row.claims) as Record<string, unknown>,
    locked: Boolean(row.locked),
    createdAt: row.created_at,
  };
}

function toRow(account: Account): Row {
  return {
    id: account.id,
    username: account.username,
    username_key: usernameKey(account.username),
    password_hash: account.passwordHash,
    password_version: account.passwordVersion,
    roles: JSON.stringify(account.roles),
    claims: JSON.stringify(account.claims),
    locked: account.locked,
    created_at: account.createdAt,
  };
}
