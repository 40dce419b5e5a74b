import { type Milliseconds, SECOND } from '../base/time.js';
import { findSession } from '../store/sessions.js';
import { type AccessToken, invalid, updatedClaims } from '../tokens/access-token.js';
import type { AccessClaims } from '../tokens/claims.js';
import { confirmInStore } from './confirm-in-store.js';
import type { Core } from './core.js';
import { loadProfile } from './profile.js';
import { expired, revoked } from './refusals.js';
import { isRenewable, standingOf } from './rules.js';

type Parts = Pick<Core, 'settings' | 'clock' | 'store' | 'accessTokens' | 'revocations' | 'follower'>;

/* Questions about an access token that change nothing. */

/** The audiences that are accepted, or `any`. */
export type Audiences = readonly string[] | 'any';

/** Proves that this service issued the token, however long ago, with the caches fit to judge it. */
export async function verifySignature({ follower, accessTokens }: Parts, text: string): Promise<AccessToken> {
  await follower.catchUp();
  let token = accessTokens.verify(text);
  if (!token) {
    await follower.syncSoon();
    token = accessTokens.verify(text);
  }
  if (!token) throw invalid('Its signing key is unknown');
  return token;
}

/** What this process can tell without I/O. Throws if that is already enough to refuse the token. */
export function judgeInMemory(
  core: Parts,
  token: AccessToken,
  audiences: Audiences,
  now: Milliseconds,
): 'fresh' | 'renew' | 'grace' {
  if (audiences !== 'any' && !audiences.includes(token.audience))
    throw invalid('It is meant for another audience');
  if (token.notBefore * SECOND > now + core.settings.clockSkew)
    throw invalid('It is not valid yet; check the clocks');
  const standing = standingOf(token, now, core.settings);
  if (standing === 'expired') throw expired();
  if (core.revocations.isRevoked(token, now)) throw revoked();
  if (now > token.key.verifiesUntil) throw invalid('Its signing key has been retired');
  return standing;
}

export interface Scrutiny {
  audiences: Audiences;
  /** Also accept a token in grace, if it is renewable, as a protected route would. */
  allowGrace?: boolean;
  /** Have the database confirm the session, even where the cache would do. */
  askStore?: boolean;
}

/** The claims of a good token, with the user's current roles and claims, and without a renewal. */
export async function checkWithoutRenewal(
  core: Parts & Pick<Core, 'hooks' | 'log'>,
  text: string,
  scrutiny: Scrutiny,
): Promise<AccessClaims> {
  const token = await verifySignature(core, text);
  const now = core.clock();
  const inGrace = judgeInMemory(core, token, scrutiny.audiences, now) === 'grace';
  if (inGrace && !scrutiny.allowGrace) throw expired();

  const outdated = core.revocations.isOutdated(token);
  // Past its expiry, if only within the skew, a token may have outlived its session.
  const needsDatabase = outdated || scrutiny.askStore || now >= token.exp * SECOND;
  if (!needsDatabase) return token.claims;

  const { session, profile } = await core.store.read(async (db) =>
    confirmInStore(db, token, await findSession(db, token.claims.sid), now),
  );
  if (!inGrace && !outdated) return token.claims;
  if (!isRenewable(token, session, now, core.settings)) throw expired();
  const loaded = outdated ? (await loadProfile(core, session, token)).profile : undefined;
  if (loaded === null) throw revoked();
  return updatedClaims(token, session, loaded ?? profile);
}
