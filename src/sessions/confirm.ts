import type { Milliseconds } from '../base/time.js';
import type { Snapshot, Wanted } from '../store/snapshot.js';
import type { Profile, Session } from '../store/tables/session-row.js';
import type { AccessToken } from '../tokens/access-token.js';
import { storedProfile } from './profile/load.js';
import { expired, revoked } from './refusals.js';
import { hasTimedOut } from './rules.js';

export interface Confirmed {
  session: Session;
  profile: Profile;
}

export const wantedFor = ({ claims }: AccessToken): Wanted => ({ id: claims.sid, jti: claims.jti });

/** The session with its user's profile, unless it has ended or timed out, or its account is locked or gone. */
export function liveSessionIn(snapshot: Snapshot | undefined, now: Milliseconds): Confirmed | undefined {
  if (!snapshot || hasTimedOut(snapshot.session, now)) return undefined;
  const profile = storedProfile(snapshot);
  return profile && { session: snapshot.session, profile };
}

/** The database's word on a token. Throws unless both it and its session are live. */
export function confirm(token: AccessToken, snapshot: Snapshot | undefined, now: Milliseconds): Confirmed {
  if (snapshot?.session.subject !== token.claims.sub) throw revoked();
  const { session, revokedFrom = Infinity } = snapshot;
  if (now >= revokedFrom) throw revoked();
  const live = liveSessionIn(snapshot, now);
  if (!live) throw hasTimedOut(session, now) ? expired() : revoked();
  return live;
}
