import type { Milliseconds } from '../base/time.js';
import { current, live } from './sessions.js';
import { type Db, inBatches } from './store.js';

/* Whose sessions are whose, for many users in one query. */

/** The number of live sessions of each of `subjects` that has any. */
export async function liveSessionCounts(
  db: Db,
  subjects: readonly string[],
  now: Milliseconds,
): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  for (const batch of inBatches(subjects)) {
    const rows = await live(db, now)
      .whereIn('subject', batch)
      .groupBy('subject')
      .select<{ subject: string; count: number }[]>('subject', db.raw('count(*) as count'));
    for (const { subject, count } of rows) counts.set(subject, count);
  }
  return counts;
}

/** For each username key, the subjects that have a live session from a login with it. */
export async function subjectsByUsernameKey(
  db: Db,
  keys: readonly string[],
  now: Milliseconds,
): Promise<Map<string | null, string[]>> {
  const subjects = new Map<string | null, string[]>();
  for (const batch of inBatches(keys)) {
    const query = live(db, now).whereIn('username_key', batch);
    for (const { username_key: key, subject } of await query.distinct('username_key', 'subject'))
      subjects.set(key, [...(subjects.get(key) ?? []), subject]);
  }
  return subjects;
}

/** Includes the sessions that timed out, whose tokens may be in skew. */
export async function sessionsOfSubjects(db: Db, subjects: readonly string[]): Promise<{ id: string }[]> {
  const sessions: { id: string }[][] = [];
  for (const batch of inBatches(subjects))
    sessions.push(await current(db).whereIn('subject', batch).select('id'));
  return sessions.flat();
}
