import { isError } from '../base/errors.js';
import { warnOfMisspelling } from '../base/input.js';
import { type Log, warningOnce } from '../base/log.js';
import type { Clock, Milliseconds } from '../base/time.js';
import type { Awaitable } from '../config/hooks.js';
import { invalid } from '../tokens/access-token.js';
import { decodeToken, isObject } from '../tokens/claims.js';
import { createTokenCache, detached } from '../tokens/token-cache.js';
import {
  asUser,
  checkTimes,
  type Claims,
  type ForeignClaims,
  isMeantFor,
  refuseIfBound,
  withStandardNames,
} from './claims.js';
import { fetchedKeys, fixedKey } from './key-source.js';
import type { TrustEntry } from './options.js';
import { candidatesFor, type Issuer, type Signer, signerOf } from './signer.js';

export interface TrustParts {
  clock: Clock;
  clockSkew: Milliseconds;
  tokenCache: number;
  log: Log;
}

export interface TrustedIssuers {
  /** Whether this token has been verified before. */
  knows: (text: string) => boolean;
  /** `audiences` narrows those of the token's entry. Returns no promise for a token that it knows. */
  check: (text: string, audiences: readonly string[] | undefined) => Awaitable<ForeignClaims>;
  close: () => void;
}

interface Verified extends Signer {
  /** As signed, so that `mapClaims` has no say in the checks. */
  checked: Claims;
  user: ForeignClaims;
}

export function createTrustedIssuers(entries: TrustEntry[], parts: TrustParts): TrustedIssuers {
  const { clock, clockSkew, log } = parts;
  const issuers = entries.map((entry) => ({
    ...entry,
    keys: 'key' in entry ? fixedKey(entry.key) : fetchedKeys(entry, clock, log),
  }));
  const warnOnce = warningOnce(log);
  const verified = createTokenCache<Verified>(parts.tokenCache);

  function inTime({ checked, user }: Verified): ForeignClaims {
    checkTimes(checked, clock(), clockSkew);
    return user;
  }

  async function checkAfresh(text: string, audiences?: readonly string[]): Promise<ForeignClaims> {
    const token = decodeToken(text);
    const { aud, exp, nbf } = token.claims;
    const { issuer, key } = await signerOf(text, token, candidatesFor(issuers, token, audiences));
    if (exp === undefined && !issuer.unsafeIgnoreExpiration) throw invalid('It has no expiry');
    refuseIfBound(token.claims);

    const checked = { aud, nbf, exp: issuer.unsafeIgnoreExpiration ? undefined : exp };
    checkTimes(checked, clock(), clockSkew);
    const user = await userOf(issuer, token.claims, warnOnce);
    verified.set(detached(text), { issuer, key, checked, user }, text.length);
    return user;
  }

  return {
    knows: (text) => verified.get(text) !== undefined,
    check(text, audiences) {
      const known = verified.get(text);
      return known?.issuer.keys.holds(known.key) &&
        isMeantFor(known.checked, known.issuer.audience, audiences)
        ? inTime(known)
        : checkAfresh(text, audiences);
    },
    close: () => issuers.forEach(({ keys }) => keys.close()),
  };
}

async function userOf({ mapClaims }: Issuer, signed: Claims, warn: Log['warn']): Promise<ForeignClaims> {
  const claims = withStandardNames(signed);
  const mapped = mapClaims ? await mapClaims(claims) : {};
  if (isError(mapped)) throw mapped;
  if (!isObject(mapped)) throw new TypeError('mapClaims must return an object of claims.');
  const added = Object.fromEntries(Object.entries(mapped).filter(([name]) => !(name in claims)));
  warnOfMisspelling(
    warn,
    'mapClaims',
    added,
    ['roles'].filter((name) => !(name in mapped)),
  );
  return asUser({ ...claims, ...mapped });
}
