import { updatedClaims } from '../../tokens/access-token.js';
import type { AccessClaims } from '../../tokens/claims.js';
import type { Checker, Presented } from '../../tokens/presented.js';
import { confirm, wantedFor } from '../confirm.js';
import type { Core } from '../core.js';
import { loadProfile } from '../profile/load.js';
import { expired, revoked } from '../refusals.js';
import { isRenewable, standingOf } from '../rules.js';
import { claimsFromMemory, verifySignature } from './in-memory.js';
import type { Renewals } from './renewals.js';
import { renewingChecker } from './with-renewal.js';

/** The core of a process that answers requests. */
export interface ServingParts extends Core {
  renewals: Renewals;
  /** It takes only the credentials that this service has issued. */
  check: Checker<AccessClaims>;
}

/** The checker of an instance's own access tokens. */
export function ownChecker(core: Core, renewals: Renewals): Checker<AccessClaims> {
  const checkAndRenew = renewingChecker(core, renewals);
  return (presented) =>
    presented.renew
      ? checkAndRenew(presented)
      : checkWithoutRenewal(core, presented).then((claims) => ({ text: presented.credential, claims }));
}

/** The claims of a good token, with the user's current roles and claims. It changes nothing. */
export async function checkWithoutRenewal(core: Core, presented: Presented): Promise<AccessClaims> {
  const token = await verifySignature(core, presented.credential);
  const now = core.clock();
  const known = claimsFromMemory(core, token, presented, now);
  if (known) return known;

  const { session, profile } = confirm(token, await core.snapshots.read(wantedFor(token)), now);
  const outdated =
    core.revocations.isOutdated(token) || (token.serial > 0 && token.serial <= session.outdatedSerial);
  if (!outdated && standingOf(token, now, core.settings) !== 'grace') return token.claims;
  if (!isRenewable(token, session, now, core.settings)) throw expired();
  const loaded = outdated ? (await loadProfile(core, session, token)).profile : undefined;
  if (loaded === null) throw revoked();
  return updatedClaims(token, session, loaded ?? profile);
}
