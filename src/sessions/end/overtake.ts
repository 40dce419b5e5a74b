import { usernameKey } from '../../base/text.js';
import type { Change } from '../../changes/commit.js';
import { userRevoked } from '../../revocation/entries.js';
import { lockName } from '../../store/store.js';
import { isUserRevokedAfter } from '../../store/tables/revocations.js';

/*
 * A revocation ends the sessions that there are, but `authenticate` may be about to accept a password that the app
 * has just changed. So the revocation also leaves a mark in the log, which that login looks for before it commits.
 * A change of the user's roles does the same. Both hold a lock on the user: either the session is there to be ended,
 * or the mark is there to be found.
 */

/** A login whose password the app is checking, or whose roles it is looking up. */
export interface PendingLogin {
  /** Tells its own revocations from those of others. */
  id: number;
  /** The head of the log before the app was asked. */
  since: number;
}

// A user who has no session yet may be revoked by a name, in any of its spellings.
const targetsOf = (users: readonly string[]): string[] => [...new Set(users.map(usernameKey))];

function lockTargets({ db }: Change, targets: string[]): Promise<void> {
  return lockName(db, ...targets.map((target) => `login:${target}`));
}

/** Dooms the pending logins of these subjects or usernames. Call it before looking for their sessions. */
export async function overtakeLogins(change: Change, users: readonly string[]): Promise<void> {
  const targets = targetsOf(users);
  await lockTargets(change, targets);
  for (const target of targets) change.schedule(userRevoked(target, change.now, change.origin.login));
}

/** Whether any of `users`, or everyone, has been revoked or changed since the login began. Later changes of those users wait. */
export async function isOvertaken(
  change: Change,
  { id, since }: PendingLogin,
  users: readonly string[],
): Promise<boolean> {
  const targets = targetsOf(users);
  await lockTargets(change, targets);
  return isUserRevokedAfter(change.db, targets, since, id);
}

/** Starts a session through `start`, unless the login has been overtaken. */
export async function unlessOvertaken<T>(
  change: Change,
  { id, since }: PendingLogin,
  users: readonly string[],
  start: () => Promise<T>,
  refusal: () => Error,
): Promise<T> {
  const targets = targetsOf(users);
  await lockTargets(change, targets);
  const started = await start();
  // Afterwards, because revoking everyone takes no such lock: a session that has its new epoch also sees its entry.
  if (await isUserRevokedAfter(change.db, targets, since, id)) throw refusal();
  return started;
}
