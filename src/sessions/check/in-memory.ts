import { type Milliseconds, SECOND } from '../../base/time.js';
import { type AccessToken, type Holding, invalid } from '../../tokens/access-token.js';
import type { AccessClaims } from '../../tokens/claims.js';
import type { Presented, Scrutiny } from '../../tokens/presented.js';
import type { CheckParts } from '../core.js';
import { expired, revoked, unbound } from '../refusals.js';
import { standingOf } from '../rules.js';

/* Questions about an access token that need no store. */

/** Proves that this service issued the token, however long ago, with the caches fit to judge it. */
export async function verifySignature(core: CheckParts, text: string): Promise<AccessToken> {
  await core.follower.catchUp();
  let token = core.accessTokens.verify(text);
  if (!token) {
    await core.follower.syncSoon();
    token = core.accessTokens.verify(text);
  }
  if (!token) throw invalid('Its signing key is unknown');
  return token;
}

export function refuseOtherAudience(
  audience: string,
  { audiences, anyAudience }: Scrutiny,
  usual: string,
): void {
  const isMeant = audiences ? audiences.includes(audience) : audience === usual;
  if (!isMeant && !anyAudience) throw invalid('It is meant for another audience');
}

/** What this process can tell without I/O. Throws if that is already enough to refuse the token. */
export function judgeInMemory(
  core: CheckParts,
  token: AccessToken,
  scrutiny: Scrutiny,
  now: Milliseconds,
): 'fresh' | 'renew' | 'grace' {
  core.refuseWrongClock();
  refuseOtherAudience(token.audience, scrutiny, core.settings.audience);
  if (token.notBefore * SECOND > now + core.settings.clockSkew)
    throw invalid('It is not valid yet; check the clocks');
  const standing = standingOf(token, now, core.settings);
  if (standing === 'expired') throw expired();
  if (core.revocations.isRevoked(token, now)) throw revoked();
  if (now > token.key.verifiesUntil) throw invalid('Its signing key has been retired');
  return standing;
}

/** Throws unless the token has come from someone who may show it. Call it once, before anything is given for the token. */
export function judgeHolder(
  { settings, proofs }: Pick<CheckParts, 'settings' | 'proofs'>,
  { boundTo, isOfCookie }: Holding,
  presented: Presented,
): void {
  if (boundTo === undefined && settings.dpop === 'required' && !isOfCookie) throw unbound();
  if (boundTo !== undefined || presented.proof) proofs.demand(boundTo, presented);
}

/** The claims of a good token, or `undefined` if only the database can tell what they are now. */
export function claimsFromMemory(
  core: CheckParts,
  token: AccessToken,
  presented: Presented,
  now: Milliseconds,
): AccessClaims | undefined {
  if (judgeInMemory(core, token, presented, now) === 'grace' && !presented.allowGrace) throw expired();
  judgeHolder(core, token, presented);
  const { revocations } = core;
  // Past its expiry, if only within the skew, a token may have outlived its session.
  const isInDoubt =
    revocations.isOutdated(token) ||
    revocations.mayHaveForgotten(token) ||
    presented.askStore ||
    now >= token.exp * SECOND;
  return isInDoubt ? undefined : token.claims;
}
