import type { Log } from '../base/log.js';
import type { AccessTokens } from '../tokens/access-token.js';
import { decodeToken } from '../tokens/claims.js';
import type { Checker } from '../tokens/presented.js';
import { createTrustedIssuers, type TrustedIssuers, type TrustParts } from './issuers.js';
import type { TrustEntry, Validator } from './options.js';
import { isForValidators, validate } from './validators.js';

/** Checks the tokens that Retoken did not issue: JWTs against `trust`, and any others with `validators`. */
export interface ForeignTokens extends Omit<TrustedIssuers, 'check'> {
  /** It never renews: the request goes on with the token that came. */
  check: Checker;
}

const RISKS = {
  allowWeakKey: 'whoever has one token may be able to work out the key',
  unsafeIgnoreIssuer: 'tokens are accepted from whatever else signs with this key',
  unsafeIgnoreAudience: 'tokens that are meant for other services are accepted',
  unsafeIgnoreExpiration: 'a stolen token works for ever',
} as const;

/** `undefined` if the options name no other source of tokens. */
export function createForeignTokens(
  { trust, validators }: { trust: TrustEntry[]; validators: Validator[] },
  parts: TrustParts,
): ForeignTokens | undefined {
  if (trust.length === 0 && validators.length === 0) return undefined;
  warnOfRisks(trust, parts.log);
  const issuers = createTrustedIssuers(trust, parts);
  return {
    ...issuers,
    check(presented) {
      const text = presented.credential;
      const checked =
        validators.length > 0 && !issuers.knows(text) && isForValidators(text)
          ? validate(validators, parts, presented)
          : issuers.check(presented);
      return checked instanceof Promise
        ? checked.then((claims) => ({ text, claims }))
        : { text, claims: checked };
    },
  };
}

function warnOfRisks(trust: TrustEntry[], log: Log): void {
  for (const [index, entry] of trust.entries()) {
    for (const option of Object.keys(RISKS) as (keyof typeof RISKS)[]) {
      if (entry[option])
        log.warn({ issuer: entry.issuer }, `trust[${String(index)}].${option} is set: ${RISKS[option]}.`);
    }
  }
}

/**
 * Whether a token is for others to judge. One that claims our issuer and our type never is, genuine or not:
 * an entry in `trust` that has our key, or a former one, would accept it after its revocation.
 */
export function isForeign(foreign: ForeignTokens, own: AccessTokens | undefined, text: string): boolean {
  if (!own || foreign.knows(text)) return true;
  try {
    // For one of our own tokens this is a look-up in the cache, and nothing is decoded.
    own.verify(text);
    return false;
  } catch {
    return !claimsToBeFrom(own.issuer, text);
  }
}

function claimsToBeFrom(issuer: string, text: string): boolean {
  try {
    const { header, claims } = decodeToken(text);
    return header.typ === 'at+jwt' && claims.iss === issuer;
  } catch {
    return false;
  }
}
