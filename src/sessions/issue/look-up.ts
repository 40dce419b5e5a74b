import { RetokenError } from '../../base/errors.js';
import type { Change } from '../../changes/commit.js';
import { findAccount } from '../../store/tables/accounts.js';
import { readHead } from '../../store/tables/revocations.js';
import type { Profile, Session } from '../../store/tables/session-row.js';
import type { Core } from '../core.js';
import { unlessOvertaken } from '../end/overtake.js';
import { askLoadUser, Overtaken } from '../profile/load.js';

/* Asking about the user of a session that has no login. The answer comes before the transaction, and so may be overtaken. */

/** The head of the log before the app is asked, and whether there is no need to ask it. */
export function readBeforeAsking(
  core: Core,
  subject: string,
): Promise<{ since: number; isAccount: boolean }> {
  return core.store.read(async (db) => ({
    since: await readHead(db),
    isAccount: !!(await findAccount(db, subject)),
  }));
}

/** Throws if `loadUser` says that the user is locked. */
export async function askBeforeStart(
  core: Core,
  session: Pick<Session, 'id' | 'subject' | 'claims'>,
): Promise<Partial<Profile> | undefined> {
  const { user, refusal } = await askLoadUser(core, session);
  if (refusal instanceof RetokenError) throw refusal;
  return user;
}

/** For use within `untilCurrent`, which asks again if the user has been revoked or changed since. */
export function unlessChanged<T>(
  change: Change,
  since: number,
  subject: string,
  start: () => Promise<T>,
): Promise<T> {
  return unlessOvertaken(change, { id: -1, since }, [subject], start, () => new Overtaken());
}
