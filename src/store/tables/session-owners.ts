import { inBatches } from '../../base/batches.js';
import type { Milliseconds } from '../../base/time.js';
import { type Db, isPostgres } from '../store.js';
import type { Profile } from './session-row.js';
import { current, live } from './sessions.js';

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

/** For each of `names` that a live session shows as its user's, the subjects. SQLite ignores the case of A to Z only. */
export async function subjectsByName(
  db: Db,
  names: readonly string[],
  now: Milliseconds,
): Promise<Map<string, string[]>> {
  // The expression of the index: a profile up to the quote that ends its name.
  const start = `lower(substr(profile, 1, ${isPostgres(db) ? 'strpos' : 'instr'}(profile, '","roles":')))`;
  const subjects = new Map<string, string[]>();
  for (const batch of inBatches(names)) {
    const wanted = db.raw(
      `(values ${batch.map(() => '(?, lower(?))').join()}) as wanted`,
      batch.flatMap((name) => [name, JSON.stringify({ name }).slice(0, -1)]),
    );
    const rows = await live(db, now)
      .join(wanted, db.raw(`${start} = wanted.column2`))
      .whereNotNull('profile')
      .distinct<{ name: string; subject: string }[]>('wanted.column1 as name', 'subject');
    for (const { name, subject } of rows) subjects.set(name, [...(subjects.get(name) ?? []), subject]);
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

/** The profile of a user who is kept elsewhere, if they are logged in, and those sessions agree on it. */
export async function agreedProfile(
  db: Db,
  subject: string,
  now: Milliseconds,
): Promise<Profile | undefined> {
  const [one, other] = await live(db, now)
    .where({ subject, api_token: null, actor: null })
    .whereNotNull('profile')
    .distinct('profile')
    .limit(2);
  return one?.profile && !other ? (JSON.parse(one.profile) as Profile) : undefined;
}
