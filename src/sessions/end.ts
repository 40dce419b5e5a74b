import type { Change } from '../revocation/commit.js';
import { sessionEnded } from '../revocation/entries.js';
import { usernamesOf } from '../store/accounts.js';
import { deleteSessions } from '../store/sessions.js';
import { hasTimedOut } from './rules.js';

/** Ends sessions within a change, and gives the number that were still live. Every way of ending one comes here. */
export async function endSessions(
  change: Change,
  sessions: readonly { id: string }[],
  reason: string,
): Promise<number> {
  const ended = await deleteSessions(
    change.db,
    sessions.map(({ id }) => id),
  );
  change.revoke();
  for (const session of ended) change.revoke(sessionEnded(session));

  const live = ended.filter((session) => !hasTimedOut(session, change.now));
  const usernames = await usernamesOf(
    change.db,
    live.map(({ subject }) => subject),
  );
  for (const { id, subject, usernameKey, profile } of live) {
    change.record({
      type: 'session_ended',
      subject,
      // Or else the name that lists have shown, by which an operator will look for the user again.
      username: usernames.get(subject) ?? usernameKey ?? (profile?.name === subject ? null : profile?.name),
      session_id: id,
      reason,
    });
  }
  return live.length;
}
