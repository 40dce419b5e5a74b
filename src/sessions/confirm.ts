import type { Milliseconds } from '../base/time.js';
import type { Profile, Session } from '../store/session-row.js';
import type { Snapshot, Wanted } from '../store/snapshot.js';
import type { AccessToken } from '../tokens/access-token.js';
import { storedProfile } from './profile.js';
import { expired, revoked } from './refusals.js';
import { hasTimedOut } from './rules.js';

export interface Confirmed {
  session: Session;
  profile: Profile;
}

export const wantedFor = ({ claims }: AccessToken): Wanted => ({ id: claims.sid, jti: claims.jti });

/** The database's word on a token. Throws unless both it and its session are live. */
export function confirm(token: AccessToken, snapshot: Snapshot | undefined, now: Milliseconds): Confirmed {
  if (snapshot?.session.subject !== token.claims.sub) throw revoked();
  const { session, revokedFrom = Infinity } = snapshot;
  if (now >= revokedFrom) throw revoked();
  if (hasTimedOut(session, now)) throw expired();
  const profile = storedProfile(snapshot);
  if (!profile) throw revoked();
  return { session, profile };
}
