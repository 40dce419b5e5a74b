import { z } from 'zod';
import { hasCode } from '../base/errors.js';
import { TIME_LIMITS } from '../base/time.js';
import { type Account, findAccount } from '../store/accounts.js';
import type { Profile, Session } from '../store/session-row.js';
import type { Db } from '../store/store.js';
import { profileShape } from '../tokens/claims.js';
import { askHook, type Hook } from './ask-hook.js';
import type { Core } from './core.js';

type Parts = Pick<Core, 'hooks' | 'log'>;

const LOAD_USER: Hook<Partial<Profile>> = {
  name: 'loadUser',
  limit: TIME_LIMITS.request,
  result: z.object(profileShape),
  // No other code: a token_expired may be from a call that the hook has made, and must not end a session.
  isRefusal: (thrown) => hasCode(thrown, 'account_locked'),
  apology: 'The user could not be looked up. Try again.',
};

export function profileOfAccount({ username, roles, claims }: Account): Profile {
  return { name: username, roles, claims };
}

/** The user's profile as the store has it now. `undefined` if the account is locked or gone. */
export async function storedProfile(db: Db, session: Session): Promise<Profile | undefined> {
  if (session.profile) return session.profile;
  const account = await findAccount(db, session.subject);
  return account && !account.locked ? profileOfAccount(account) : undefined;
}

/** Asks `loadUser` about a user kept elsewhere. Gives `null` if they are gone, and `undefined` if there is nobody to ask. */
export async function loadProfile(
  { hooks, log }: Parts,
  session: Session,
): Promise<Profile | null | undefined> {
  const { loadUser } = hooks;
  if (!loadUser || !session.profile) return undefined;
  const { user } = await askHook(log, LOAD_USER, () => loadUser(session.subject));
  if (!user) return null;
  const { name = session.profile.name, roles = [], claims = {} } = user;
  return { name, roles, claims };
}
