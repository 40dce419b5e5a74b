import { runFixed } from './hot-path.js';
import { HEAD_SQL } from './revocations.js';
import type { Db } from './store.js';

/** A process that checks tokens, and how far along the revocation log it has come. */
interface Row {
  id: string;
  applied: number;
}

const table = (db: Db) => db<Row>('retoken_followers');

/** The head of the log and one follower's entry, as they stood at one instant. */
export async function readProgress(db: Db, id: string): Promise<{ head: number; applied: number | null }> {
  const sql = `select ${HEAD_SQL} as head, (select applied from retoken_followers where id = ?) as applied`;
  const [progress] = await runFixed<{ head: number; applied: number | null }>(db, sql, [id]);
  return progress ?? { head: 0, applied: null };
}

/** The followers that have not reached the head of the log, and that head. */
export async function listLagging(db: Db): Promise<{ id: string; head: number }[]> {
  return runFixed(
    db,
    `select id, ${HEAD_SQL} as head from retoken_followers where applied < ${HEAD_SQL}`,
    [],
  );
}

export async function listBehind(db: Db, seq: number): Promise<string[]> {
  return table(db).where('applied', '<', seq).pluck('id');
}

export async function insertFollower(db: Db, id: string): Promise<void> {
  await table(db).insert({ id, applied: 0 }).onConflict('id').ignore();
}

/** False if the follower has been struck off. */
export async function recordApplied(db: Db, id: string, applied: number): Promise<boolean> {
  return (await table(db).where({ id }).update({ applied })) > 0;
}

export async function deleteFollower(db: Db, id: string): Promise<void> {
  await table(db).where({ id }).delete();
}

export async function strikeOffBehind(db: Db, seq: number): Promise<void> {
  await table(db).where('applied', '<', seq).delete();
}
