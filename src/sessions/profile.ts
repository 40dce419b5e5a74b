import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { parseInput } from '../base/input.js';
import { withDeadline } from '../base/time.js';
import { type Account, findAccount } from '../store/accounts.js';
import type { Profile, Session } from '../store/session-row.js';
import { type Db, TIME_LIMITS } from '../store/store.js';
import { profileShape } from '../tokens/claims.js';
import type { Core } from './core.js';

const loadedSchema = z.object(profileShape);

export function profileOfAccount({ username, roles, claims }: Account): Profile {
  return { name: username, roles, claims };
}

/** The user's profile as the store has it now. `undefined` if the account is locked or gone. */
export async function storedProfile(db: Db, session: Session): Promise<Profile | undefined> {
  if (session.profile) return session.profile;
  const account = await findAccount(db, session.subject);
  return account && !account.locked ? profileOfAccount(account) : undefined;
}

/**
 * Asks `loadUser` about a user kept elsewhere. Gives `null` if they are gone, and `undefined` if there is nobody
 * to ask. Call it outside a transaction: the app's code must not hold the database's locks.
 */
export async function loadProfile(
  { hooks, log }: Core,
  session: Session,
): Promise<Profile | null | undefined> {
  if (!hooks.loadUser || !session.profile) return undefined;
  try {
    const user = await withDeadline(
      Promise.resolve(hooks.loadUser(session.subject)),
      TIME_LIMITS.request,
      'loadUser',
    );
    if (user === null || user === undefined) return null;
    const {
      name = session.profile.name,
      roles = [],
      claims = {},
    } = parseInput(loadedSchema, user, 'Its result');
    return { name, roles, claims };
  } catch (error) {
    log.error({ error }, 'loadUser failed.');
    throw new RetokenError('unavailable', 'The user could not be looked up. Try again.', { cause: error });
  }
}
