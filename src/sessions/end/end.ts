import { inBatches } from '../../base/batches.js';
import type { Change, EventFacts } from '../../changes/commit.js';
import { sessionEnded } from '../../revocation/entries.js';
import { usernamesOf } from '../../store/tables/accounts.js';
import type { Actor, Session } from '../../store/tables/session-row.js';
import { deleteSessions } from '../../store/tables/sessions.js';
import { hasTimedOut } from '../rules.js';

/** Few enough that other writes get the log's lock, or SQLite's, in time, and enough to make each wait worth while. */
export const SESSIONS_PER_COMMIT = 2000;

/**
 * Ends sessions within a change, and gives the number that were still live. Every way of ending one comes here. A list
 * that may be long must be read inside the change, which is run again until it is short.
 */
export async function endSessions(
  change: Change,
  sessions: readonly { id: string }[],
  reason: string,
): Promise<number> {
  // The last batch stays for this change itself.
  const batches = inBatches(sessions, SESSIONS_PER_COMMIT).slice(0, -1);
  if (batches.length > 0) change.doFirst(batches.map((batch) => (part) => endSessions(part, batch, reason)));
  const ended = await deleteSessions(
    change.db,
    sessions.map(({ id }) => id),
  );
  change.revoke();
  const count = await announce(change, ended, reason, change.origin.isHolder);

  // Only now: an impersonation that was starting has held the actor's row until it was there to be found.
  const acting = await deleteSessions(
    change.db,
    ended.map(({ id }) => id),
    'actor_session',
  );
  // Here "user" would be taken for the one who was acted as.
  await announce(change, acting, "its actor's session ended", change.origin.actor === 'user');
  return change.doneFirst + count;
}

/** Logs and records the end of these sessions, and gives the number that were live. */
async function announce(
  change: Change,
  ended: Session[],
  reason: string,
  isByHolder = false,
): Promise<number> {
  for (const session of ended) change.revoke(sessionEnded(session, change.now));

  const live = ended.filter((session) => !hasTimedOut(session, change.now));
  const usernames = await usernamesOf(
    change.db,
    live.map(({ subject }) => subject),
  );
  for (const session of live)
    change.record({ type: 'session_ended', ...factsOf(session, usernames, isByHolder), reason });
  return live.length;
}

/** Records an event about a session, with its user's name. */
export async function recordAbout(change: Change, session: Session, facts: EventFacts): Promise<void> {
  const usernames = await usernamesOf(change.db, [session.subject]);
  change.record({ ...facts, ...factsOf(session, usernames, change.origin.isHolder) });
}

export const nameOfActor = ({ name, sub }: Actor): string => `actor ${name} (${sub})`;

function factsOf(
  { id, subject, terms, username, usernameKey, profile }: Session,
  ofAccounts: Map<string, string>,
  isByHolder = false,
) {
  // Or else the name that lists have shown, by which an operator will look for the user again.
  const shown = profile?.name === subject ? null : profile?.name;
  return {
    subject,
    session_id: id,
    username: ofAccounts.get(subject) ?? username ?? usernameKey ?? shown,
    ...(isByHolder && terms.actor && { actor: nameOfActor(terms.actor) }),
  };
}
