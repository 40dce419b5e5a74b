import type { AccessClaims } from '../../tokens/claims.js';
import type { Checker } from '../../tokens/presented.js';
import type { Core } from '../core.js';
import type { Renewals } from './renewals.js';
import { checkAndRenew } from './with-renewal.js';
import { checkWithoutRenewal } from './without-renewal.js';

/** The core of a process that answers requests. */
export interface ServingParts extends Core {
  renewals: Renewals;
  /** It takes only the credentials that this service has issued. */
  check: Checker<AccessClaims>;
}

/** The checker of an instance's own access tokens. */
export function ownChecker(core: Core, renewals: Renewals): Checker<AccessClaims> {
  return (presented) =>
    presented.renew
      ? checkAndRenew(core, renewals, presented)
      : checkWithoutRenewal(core, presented).then((claims) => ({ text: presented.credential, claims }));
}
