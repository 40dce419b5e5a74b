import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { hasCode, RetokenError } from '../../base/errors.js';
import { type Milliseconds, TIME_LIMITS } from '../../base/time.js';
import { secondParameterOf } from '../../config/load-user.js';
import type { Snapshot } from '../../store/snapshot.js';
import type { GivenProfile, Profile, Session } from '../../store/tables/session-row.js';
import { profileShape } from '../../tokens/claims.js';
import type { Core } from '../core.js';
import { keepsRoles } from '../rules.js';
import { askHook, type Hook } from './ask-hook.js';

const LOAD_USER: Hook<Partial<Profile>> = {
  name: 'loadUser',
  limit: TIME_LIMITS.request,
  result: z.object(profileShape),
  // No other code: a token_expired may be from a call that the hook has made, and must not end a session.
  isRefusal: (thrown) => hasCode(thrown, 'account_locked'),
  apology: 'The user could not be looked up. Try again.',
};

export function profileOfAccount({ username, roles, claims }: NonNullable<Snapshot['account']>): Profile {
  return { name: username, roles, claims };
}

/** The user's profile as the store has it now. `undefined` if the account is locked or gone. */
export function storedProfile({ session, account }: Snapshot): Profile | undefined {
  return session.profile ?? (account && !account.locked ? profileOfAccount(account) : undefined);
}

/** What `loadUser` says. There is no `user` if it knows none, or has refused. */
export function askLoadUser(
  core: Core,
  { id, subject, claims }: Pick<Session, 'id' | 'subject' | 'claims'>,
): Promise<{ user?: Partial<Profile>; refusal?: unknown }> {
  const { loadUser } = core.hooks;
  const second = loadUser && secondParameterOf(loadUser);
  if (second === 'unclear')
    core.warnOnce(
      {},
      "loadUser's second parameter has a default, so it does not get the session. If it is for the session, remove the " +
        'default. If not, write loadUser: (id) => find(id).',
    );
  const more = second === 'session' ? [{ id, claims: structuredClone(claims) }] : [];
  return askHook(core.log, LOAD_USER, () => core.hooks.loadUser?.(subject, ...more), core.warnOnce);
}

/** What was learnt of a session's user, outside any transaction. */
export interface Loaded {
  /** `null` if the session must end, and `undefined` if the stored profile stands. */
  profile: Profile | null | undefined;
  /** With `null`, if it is not that the user is gone. */
  why?: string;
  /** The session's `outdatedSerial` before the app was asked. Absent if there is nobody to ask. */
  since?: number;
}

/** What `userChanged` gave, unless the session has issued a token since. */
export function undeliveredProfile(session: Session): GivenProfile | undefined {
  return (session.serial === session.outdatedSerial + 1 && session.givenProfile) || undefined;
}

/** The given values bridge the time until the app's table shows them. After that the table is right, and they may not be. */
export function unlapsed(
  given: GivenProfile | null | undefined,
  session: Session,
  now: Milliseconds,
): GivenProfile {
  const { until = {}, ...values } = given ?? {};
  // Release 1.5 kept no time. The tokens that its change outdated last about as long.
  const endOf = (field: string): Milliseconds => until[field] ?? session.tokensExpireAt;
  const kept = Object.entries(values).filter(([field]) => now < endOf(field));
  return {
    ...Object.fromEntries(kept),
    until: Object.fromEntries(kept.map(([field]) => [field, endOf(field)])),
  };
}

export const ACTOR_CHANGED = 'its actor is gone, or has lost a role';

export const reasonToEnd = ({ why = 'the user is gone' }: Loaded): string => why;

/** Looks at a session's user and at its actor, for the successor of `token`, or else for a refresh. */
export async function loadProfile(core: Core, session: Session, token?: { serial: number }): Promise<Loaded> {
  const { actor } = session.terms;
  if (!actor) return askAboutUser(core, session, token);
  const [loaded, roles] = await Promise.all([
    askAboutUser(core, session, token),
    currentRolesIn(core, actor.sid),
  ]);
  return {
    ...(keepsRoles(actor, roles) ? loaded : { profile: null, why: ACTOR_CHANGED }),
    since: session.outdatedSerial,
  };
}

/** `undefined` if the session has ended, or its user is gone. */
export async function currentRolesIn(core: Core, id: string): Promise<string[] | undefined> {
  const snapshot = await core.snapshots.read({ id });
  if (!snapshot) return undefined;
  const { profile = storedProfile(snapshot) } = await askAboutUser(core, snapshot.session);
  return profile?.roles;
}

/** Asks `loadUser`, if the user is kept elsewhere. */
async function askAboutUser(core: Core, session: Session, token?: { serial: number }): Promise<Loaded> {
  if (!core.hooks.loadUser || !session.profile) return { profile: undefined };
  const since = session.outdatedSerial;
  const { user } = await askLoadUser(core, session);
  if (!user) return { profile: null, since };
  const { name = session.profile.name, roles = [], claims = {} } = user;
  warnOfHiddenClaim(core, session.claims, claims);
  const given = token && token.serial <= since ? session.givenProfile : undeliveredProfile(session);
  const fresh = unlapsed(given, session, core.clock());
  return {
    profile: { name: fresh.name ?? name, roles: fresh.roles ?? roles, claims: fresh.claims ?? claims },
    since,
  };
}

/** `updateSession` cannot know what the hook will say, and would seem to do nothing. */
function warnOfHiddenClaim(
  { warnOnce }: Core,
  ofSession: Profile['claims'],
  loaded: Profile['claims'],
): void {
  const claim = Object.keys(ofSession).find(
    (name) => Object.hasOwn(loaded, name) && !isDeepStrictEqual(loaded[name], ofSession[name]),
  );
  if (claim !== undefined)
    warnOnce(
      { claim },
      "loadUser gives another value for a claim of the session, and wins. Its second argument has the session's claims.",
    );
}

/** The user changed while `loadUser` was being asked. Its answer would put the old roles into a new token. */
export class Overtaken extends RetokenError {
  constructor() {
    super('unavailable', 'The user keeps changing while it is looked up. Try again.');
  }
}

/** Call it with the session that will be saved, before `loaded` is used. */
export function refuseIfOvertaken({ since }: Loaded, session: Session): void {
  if (since !== undefined && since !== session.outdatedSerial) throw new Overtaken();
}

/** Runs `work`, which asks `loadUser` and then commits, again if a change came in between. */
export async function untilCurrent<T>(work: () => Promise<T>, triesLeft = 4): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Overtaken && triesLeft > 1) return untilCurrent(work, triesLeft - 1);
    throw error;
  }
}
