import { usernameKey } from '../base/text.js';
import type { Milliseconds } from '../base/time.js';
import type { Origin } from '../revocation/commit.js';
import { idsOfUsernameKeys, usernamesOf } from '../store/accounts.js';
import { subjectsInEvents } from '../store/events.js';
import { liveSessionCounts, sessionsOfSubjects, subjectsByUsernameKey } from '../store/session-owners.js';
import type { Db } from '../store/store.js';
import type { Core } from './core.js';
import { endSessions } from './end.js';

/** How many live sessions each subject has. */
export type SessionCounts = Map<string, number>;

/** Few enough that a service's writes get SQLite's lock in time, and enough to make each wait worth while. */
const SESSIONS_PER_COMMIT = 2000;

/**
 * The subjects that each name could mean, by the rules of `resolveUser`. An unknown name is left out. One that
 * only the audit events know is no typo: it means those of its earlier holders who have a session, often none.
 */
export async function resolveUsers(
  db: Db,
  names: string[],
  now: Milliseconds,
): Promise<Map<string, string[]>> {
  const keys = names.map(usernameKey);
  const accounts = await usernamesOf(db, names);
  const accountIds = await idsOfUsernameKeys(db, keys);
  const withSessions = await liveSessionCounts(db, names, now);
  const loggedInAs = await subjectsByUsernameKey(db, keys, now);

  const resolved = new Map<string, string[]>();
  for (const name of names) {
    const key = usernameKey(name);
    const itself = accounts.has(name) || withSessions.has(name) ? name : undefined;
    const subjects = [itself, accountIds.get(key), ...(loggedInAs.get(key) ?? [])].filter(
      (id) => id !== undefined,
    );
    if (subjects.length > 0) resolved.set(name, [...new Set(subjects)]);
  }
  const others = names.filter((name) => !resolved.has(name));
  const earlier = await subjectsInEvents(db, others);
  const live = await liveSessionCounts(db, [...earlier.values()].flat(), now);
  for (const [name, subjects] of earlier)
    resolved.set(
      name,
      subjects.filter((subject) => live.has(subject)),
    );
  return resolved;
}

/** Ends these subjects' sessions, with one commit and one wait for other processes for each large batch. */
export async function revokeSubjects(
  core: Core,
  counts: SessionCounts,
  origin: Origin,
  onProgress: (subjectsDone: number) => void,
): Promise<number> {
  let revoked = 0;
  let done = 0;
  for (const batch of batchesOf(counts)) {
    revoked += await core.commit(
      origin,
      async (change) => endSessions(change, await sessionsOfSubjects(change.db, batch), 'revoked'),
      'bulk',
    );
    onProgress((done += batch.length));
  }
  return revoked;
}

/** Always at least one: even with nothing to end, another call may have ended it and still be waiting. */
function batchesOf(counts: SessionCounts): string[][] {
  let batch: string[] = [];
  const batches = [batch];
  let weight = 0;
  for (const [subject, count] of counts) {
    if (weight >= SESSIONS_PER_COMMIT) {
      batches.push((batch = []));
      weight = 0;
    }
    batch.push(subject);
    weight += Math.max(1, count);
  }
  return batches;
}
