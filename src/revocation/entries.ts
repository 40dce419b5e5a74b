import { type Milliseconds, MINUTE, SECOND } from '../base/time.js';
import { MAX_CLOCK_SKEW } from '../config/schema.js';
import { FOR_EVER, type Revocation } from '../store/tables/revocations.js';
import type { Session } from '../store/tables/session-row.js';
import type { SessionMark } from '../store/tables/sessions.js';
import type { AccessToken } from '../tokens/access-token.js';

/*
 * An entry is cached until its tokens have expired by more than any skew. From then on they can only come back
 * through grace, which the database decides. So no change of settings can shorten a revocation.
 */

export type Entry = Omit<Revocation, 'created_at'>;

const KNOWN: Record<Entry['kind'], true> = {
  session: true,
  token: true,
  outdated: true,
  everyone: true,
  user: true,
  keys: true,
  'optional:roll call': true,
};

/** Whether this release knows what an entry means, or is told that it need not. Any other may revoke anything. */
export function isUnderstood({ kind }: { kind: string }): boolean {
  return Object.hasOwn(KNOWN, kind) || kind.startsWith('optional:');
}

function entry(kind: Entry['kind'], target: string, threshold: number, until: Milliseconds): Entry {
  return { kind, target, threshold, cache_until: until, keep_until: until };
}

/** For a writer whose clock may be behind by `gap`. */
export function prolonged(entry: Entry, gap: Milliseconds): Entry {
  const later = (until: Milliseconds): Milliseconds => until && Math.min(until + gap, FOR_EVER);
  return { ...entry, cache_until: later(entry.cache_until), keep_until: later(entry.keep_until) };
}

/** A connection may outlive its token by days, so an entry must reach the watchers even if all its tokens have expired. */
function forSession(kind: Entry['kind'], session: SessionMark, threshold: number, now: Milliseconds): Entry {
  return entry(kind, session.id, threshold, Math.max(session.tokensExpireAt, now) + MAX_CLOCK_SKEW);
}

export function sessionEnded(session: SessionMark, now: Milliseconds): Entry {
  return forSession('session', session, 0, now);
}

export function sessionOutdated(session: SessionMark, now: Milliseconds): Entry {
  return forSession('outdated', session, session.serial, now);
}

/** The session lives on, so the row must stay for as long as the token could be renewed, by any machine's clock. */
export function tokenRevoked(token: AccessToken, session: Session, from: Milliseconds): Entry {
  const cached = entry('token', token.claims.jti, from, token.exp * SECOND + MAX_CLOCK_SKEW);
  return { ...cached, keep_until: Math.max(cached.cache_until, session.slidesUntil + MAX_CLOCK_SKEW) };
}

/** Only a pending login looks for it, so no process caches it. It is kept for longer than a login can take. */
export function userRevoked(user: string, now: Milliseconds, sparedLogin = 0): Entry {
  return { ...entry('user', user, sparedLogin, 0), keep_until: now + MINUTE + MAX_CLOCK_SKEW };
}

export function everyoneRevoked(epoch: number): Entry {
  return entry('everyone', '', epoch, FOR_EVER);
}

export function keysChanged(): Entry {
  return entry('keys', '', 0, FOR_EVER);
}

/** No process reads it. It only moves the head, which each follower must then confirm. */
export function rollCall(): Entry {
  return entry('optional:roll call', '', 0, 0);
}
