import type { Milliseconds } from '../base/time.js';
import { tokenRevokedFrom } from '../store/revocations.js';
import type { Profile, Session } from '../store/session-row.js';
import type { Db } from '../store/store.js';
import type { AccessToken } from '../tokens/access-token.js';
import { storedProfile } from './profile.js';
import { expired, revoked } from './refusals.js';
import { hasTimedOut } from './rules.js';

export interface Confirmed {
  session: Session;
  profile: Profile;
}

/** The database's word on a token, given its session as just read. Throws unless both are live. */
export async function confirmInStore(
  db: Db,
  token: AccessToken,
  session: Session | undefined,
  now: Milliseconds,
): Promise<Confirmed> {
  if (session?.subject !== token.claims.sub) throw revoked();
  const revokedFrom = await tokenRevokedFrom(db, token.claims.jti);
  if (revokedFrom !== undefined && now >= revokedFrom) throw revoked();
  if (hasTimedOut(session, now)) throw expired();
  const profile = await storedProfile(db, session);
  if (!profile) throw revoked();
  return { session, profile };
}
