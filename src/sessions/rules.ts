import { type Milliseconds, SECOND, type Seconds, toSeconds } from '../base/time.js';
import type { Settings } from '../config/schema.js';
import type { Actor, Session, SessionTerms, Use } from '../store/tables/session-row.js';
import type { AccessToken } from '../tokens/access-token.js';
import { firstUseWithSameKey, type Redemption, withKeysOf } from './issue/retry-keys.js';

/* The rules of a session's life, as pure functions of its state, the time and the settings. */

/** What a session's terms allow it. */
interface Rights {
  /** Whoever has one of its access tokens can have that renewed, or reauthenticated. */
  slides: boolean;
  refreshes: boolean;
  /** Its start ends the sessions that are over `MAX_SESSIONS`. */
  evicts: boolean;
  /** Its `auth_time` says when its user last proved who they are. */
  passesMaxAge: boolean;
  /** It ends after `IDLE_TTL` with no use. */
  idles: boolean;
  /** It is one of its user's devices, and ends when they log out everywhere, or keep only one. */
  isDevice: boolean;
  /** Its access tokens are JWTs. Otherwise only its own secret stands for them. */
  hasJwt: boolean;
  /** Its holder is the user in person, who may change the password, end other sessions, and start them. */
  isInPerson: boolean;
}

const ALL: Rights = {
  slides: true,
  refreshes: true,
  evicts: true,
  passesMaxAge: true,
  idles: true,
  isDevice: true,
  hasJwt: true,
  isInPerson: true,
};

const RIGHTS_OF_KIND: Record<SessionTerms['kind'], Rights> = {
  pair: ALL,
  // Its tokens go only to other services, which need no successor. One that leaks there must run out.
  cookie: { ...ALL, slides: false, refreshes: false },
  api: {
    slides: false,
    refreshes: false,
    evicts: false,
    passesMaxAge: false,
    idles: false,
    isDevice: false,
    hasJwt: false,
    isInPerson: false,
  },
};

export function rightsOf({
  kind,
  actor,
}: Pick<SessionTerms, 'kind'> & Partial<SessionTerms>): Readonly<Rights> {
  const rights = RIGHTS_OF_KIND[kind];
  return actor ? { ...rights, evicts: false, passesMaxAge: false, isInPerson: false } : rights;
}

/** The app has let the actor in by some of their roles, and nothing tells by which. */
export function keepsRoles(actor: Pick<Actor, 'roles'> | null, now: readonly string[] | undefined): boolean {
  return !actor || (now !== undefined && actor.roles.every((role) => now.includes(role)));
}

export type Standing = 'fresh' | 'renew' | 'grace' | 'expired';

export function standingOf(token: AccessToken, now: Milliseconds, settings: Settings): Standing {
  const left = token.exp * SECOND - now;
  if (left > settings.renewWithin || left > renewalWindowOf(token, settings)) return 'fresh';
  if (left > -settings.clockSkew) return 'renew';
  return -left <= settings.grace && settings.grace > 0 ? 'grace' : 'expired';
}

export function usualTokenLife({ accessTtl, idleTtl, sessionTtl }: Settings): Milliseconds {
  return Math.min(accessTtl, idleTtl, sessionTtl);
}

/** A short session has short tokens, and their window shrinks with them. Otherwise each request would renew. */
function renewalWindowOf({ claims }: AccessToken, settings: Settings): Milliseconds {
  const life = Math.max(0, claims.exp - claims.iat) * SECOND;
  return settings.renewWithin * Math.min(1, life / usualTokenLife(settings));
}

function idleTtlOf(session: Session, settings: Settings): Milliseconds {
  return rightsOf(session.terms).idles ? Math.min(session.idleTtl ?? Infinity, settings.idleTtl) : Infinity;
}

export function hasTimedOut(session: Session, now: Milliseconds): boolean {
  return now >= session.endsAt;
}

/** For a token of a live session. A stolen token slides only until the owner's next refresh, or the limit. */
export function isRenewable(
  token: AccessToken,
  session: Session,
  now: Milliseconds,
  settings: Settings,
): boolean {
  return token.serial >= session.generationSerial && now < endOfSliding(session, settings);
}

export function endOfSliding(session: Session, settings: Settings): Milliseconds {
  if (!rightsOf(session.terms).slides) return 0;
  return Math.min(session.slidesUntil, session.refreshedAt + settings.slideLimit);
}

/**
 * For a token that is not renewable. Past `SLIDE_LIMIT`, a short `IDLE_TTL` would end the session with its last
 * token, just when its active user comes to refresh. Such a token's use must put the deadline off, as a renewal would.
 */
export function needsTimeToRefresh(
  token: AccessToken,
  session: Session,
  now: Milliseconds,
  settings: Settings,
): boolean {
  const [idleTtl, renewWithin] = [idleTtlOf(session, settings), renewalWindowOf(token, settings)];
  // No more than its first use in the renewal window gives, so that one write is enough.
  const needed = token.exp * SECOND + Math.min(renewWithin, idleTtl - renewWithin);
  const isCurrent = token.serial >= session.generationSerial && now < token.exp * SECOND;
  return (
    isCurrent && rightsOf(session.terms).refreshes && session.endsAt < Math.min(needed, session.expiresAt)
  );
}

/** The session with its idle deadline counted from now. */
export function afterUse(session: Session, now: Milliseconds, settings: Settings): Session {
  // No token outlives its session, not even an earlier token after IDLE_TTL has been lowered.
  const endsAt = Math.min(
    session.expiresAt,
    Math.max(now + idleTtlOf(session, settings), session.tokensExpireAt),
  );
  return { ...session, lastUsedAt: now, endsAt };
}

/** The session after it has issued one more access token, and that token's `exp`. */
export function afterIssuing(
  session: Session,
  now: Milliseconds,
  settings: Settings,
): { session: Session; exp: Seconds } {
  const used = afterUse(session, now, settings);
  const exp = Math.min(toSeconds(now) + Math.ceil(settings.accessTtl / SECOND), toSeconds(used.endsAt));
  const tokensExpireAt = Math.max(session.tokensExpireAt, exp * SECOND);
  return { session: { ...used, serial: session.serial + 1, tokensExpireAt }, exp };
}

/**
 * When the user of a session that started with these claims proved who they are. The app's own `auth_time` goes when the claims
 * are changed, and the session's shows instead. So that must not satisfy a `maxAge` which the app's did not.
 */
export function provedAt(
  terms: SessionTerms,
  { auth_time: own }: Session['claims'],
  startedAt: Milliseconds,
  { clockSkew }: Settings,
): Milliseconds {
  if (!rightsOf(terms).passesMaxAge) return 0;
  if (own === undefined) return startedAt;
  const at = typeof own === 'number' ? Math.floor(own) * SECOND : 0;
  return at > 0 && at <= startedAt + clockSkew ? at : 0;
}

/** The session after its user has proved who they are. Earlier tokens stop sliding, so that no copy gains the new time. */
export function afterAuthenticating(session: Session, now: Milliseconds): Session {
  const authenticatedAt = rightsOf(session.terms).passesMaxAge ? now : 0;
  return { ...session, authenticatedAt, generationSerial: session.serial + 1 };
}

/**
 * What a genuine refresh token means, apart from what `key-rules.ts` adds. `rotate` and `repeat` give a pair, `theft` ends the session, and `superseded`
 * and `refuse` do neither.
 */
export function meaningOfRefresh(
  session: Session,
  redemption: Redemption,
  now: Milliseconds,
  settings: Settings,
): 'rotate' | 'repeat' | 'superseded' | 'refuse' | 'theft' {
  const { generation, lateCopyLimit, isStillHeld } = redemption;
  if (!rightsOf(session.terms).refreshes) return 'refuse';
  if (generation === session.generation) return 'rotate';
  // From after the backup that the store was restored from. It has not been used twice.
  if (generation > session.generation) return 'refuse';

  const usedAt = session.recentUses.findLast(([from]) => from <= generation)?.[1];
  const inWindow = usedAt !== undefined && isInReuseWindow(usedAt, now, settings);
  const keyUsedAt = firstUseWithSameKey(session, redemption);
  if (generation === session.generation - 1) return inWindow || keyUsedAt !== undefined ? 'repeat' : 'theft';

  const isLateCopy = keyUsedAt !== undefined && Math.abs(now - keyUsedAt) < lateCopyLimit;
  return (inWindow || isLateCopy) && !isStillHeld ? 'superseded' : 'theft';
}

/**
 * What a genuine cookie means. A reauthentication sets the `next` one, and the `current` one works until that is used, since the
 * response may be lost.
 */
export function meaningOfCookie(session: Session, generation: number): 'current' | 'next' | 'refuse' {
  if (generation === session.generation) return 'current';
  return generation === session.generation + 1 && session.nextAuthenticatedAt !== null ? 'next' : 'refuse';
}

/** The session after its current refresh token has been used. */
export function afterRotating(
  session: Session,
  redemption: Redemption,
  now: Milliseconds,
  settings: Settings,
): Session {
  return {
    ...session,
    ...withKeysOf(session, redemption, now),
    generation: session.generation + 1,
    generationSerial: session.serial + 1,
    refreshedAt: now,
    slidesUntil: now + settings.slideLimit,
    recentUses: withUse(session.recentUses, [session.generation, now], settings),
  };
}

/** The session after a refresh that has left its token unused. Earlier access tokens stop sliding, as after any other. */
export function afterStandingStill(session: Session): Session {
  return { ...session, generationSerial: session.serial + 1 };
}

export function isInReuseWindow(usedAt: Milliseconds, now: Milliseconds, { reuseWindow }: Settings): boolean {
  return reuseWindow > 0 && now - usedAt <= reuseWindow;
}

const EXACT_USES = 8;

/**
 * Keeps the uses that are still within the window. Past eight of them, those in the same eighth of a window share
 * one entry with the latest time, so the row stays small however fast a client refreshes. The price is that a
 * replay of one of those counts as theft up to an eighth of a window later. It is refused in either case.
 */
function withUse(uses: Use[], [generation, now]: Use, settings: Settings): Use[] {
  const recent = uses.filter(([, usedAt]) => isInReuseWindow(usedAt, now, settings));
  const last = recent.at(-1);
  const slotOf = (time: Milliseconds): number => Math.floor((time * EXACT_USES) / settings.reuseWindow);
  return last && recent.length >= EXACT_USES && slotOf(last[1]) === slotOf(now)
    ? recent.with(-1, [last[0], now])
    : [...recent, [generation, now]];
}
