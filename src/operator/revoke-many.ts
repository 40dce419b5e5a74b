import { inBatches } from '../base/batches.js';
import type { Origin } from '../changes/commit.js';
import type { StoreParts } from '../sessions/core.js';
import { endSessions, SESSIONS_PER_COMMIT } from '../sessions/end/end.js';
import { overtakeLogins } from '../sessions/end/overtake.js';
import { sessionsOfSubjects } from '../store/tables/session-owners.js';

/** How many live sessions each subject has. */
export type SessionCounts = Map<string, number>;

/** Ends these subjects' sessions, with one commit and one wait for other processes for each large batch. */
export async function revokeSubjects(
  core: StoreParts,
  counts: SessionCounts,
  origin: Origin,
  onProgress: (subjectsDone: number) => void,
): Promise<number> {
  let revoked = 0;
  let done = 0;
  for (const batch of batchesOf(counts)) {
    // In commits of their own, since PostgreSQL has room for only so many locks at once.
    for (const subjects of inBatches(batch))
      await core.commit(origin, (change) => overtakeLogins(change, subjects), { lane: 'bulk' });
    revoked += await core.commit(
      origin,
      async (change) => endSessions(change, await sessionsOfSubjects(change.db, batch), 'revoked'),
      { lane: 'bulk' },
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
    if (weight > 0 && weight + Math.max(1, count) > SESSIONS_PER_COMMIT) {
      batches.push((batch = []));
      weight = 0;
    }
    batch.push(subject);
    weight += Math.max(1, count);
  }
  return batches;
}
