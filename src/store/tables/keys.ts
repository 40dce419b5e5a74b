import type { Milliseconds } from '../../base/time.js';
import type { Db } from '../store.js';
import { KNOWN_FENCES } from './fences.js';

export interface KeyRow {
  id: string;
  public_key: string;
  sealed_private_key: string;
  created_at: Milliseconds;
  signs_from: Milliseconds;
  /** Set once a successor exists. */
  signs_until: Milliseconds | null;
  /** The longest that a token of this key can be used, grace included, under any settings that it has signed with. */
  token_life: Milliseconds;
  revoked_at: Milliseconds | null;
}

const table = (db: Db) => db<KeyRow>('retoken_keys');

/** Newest first. */
export async function listKeys(db: Db): Promise<KeyRow[]> {
  return table(db).whereNotIn('id', KNOWN_FENCES).orderBy('signs_from', 'desc');
}

export async function insertKey(db: Db, key: KeyRow): Promise<void> {
  await table(db).insert(key);
}

export async function updateKey(db: Db, id: string, changes: Partial<KeyRow>): Promise<void> {
  await table(db).where({ id }).update(changes);
}

export async function deleteKey(db: Db, id: string): Promise<void> {
  await table(db).where({ id }).delete();
}
