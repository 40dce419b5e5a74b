import { isError } from '../base/errors.js';
import { warnOfMisspelling } from '../base/input.js';
import { type Log, warningOnce } from '../base/log.js';
import type { Clock, Milliseconds } from '../base/time.js';
import type { Awaitable } from '../config/hooks.js';
import { invalid } from '../tokens/access-token.js';
import { decodeToken, isObject } from '../tokens/claims.js';
import type { Presented } from '../tokens/presented.js';
import type { Proofs } from '../tokens/proofs/proofs.js';
import { createTokenCache, detached } from '../tokens/token-cache.js';
import {
  asUser,
  boundKeyOf,
  checkTimes,
  type Claims,
  type ForeignClaims,
  isMeantFor,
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
  proofs: Proofs;
}

export interface TrustedIssuers {
  /** Whether this token has been verified before. */
  knows: (text: string) => boolean;
  /** Its `audiences` narrow those of the token's entry. Returns no promise for a token that it knows. */
  check: (presented: Presented) => Awaitable<ForeignClaims>;
  close: () => void;
}

interface Verified extends Signer {
  /** As signed, so that `mapClaims` has no say in the checks. */
  checked: Claims;
  boundTo: string | undefined;
  user: ForeignClaims;
}

export function createTrustedIssuers(entries: TrustEntry[], parts: TrustParts): TrustedIssuers {
  const { clock, clockSkew, log, proofs } = parts;
  const issuers = entries.map((entry) => ({
    ...entry,
    keys: 'key' in entry ? fixedKey(entry.key) : fetchedKeys(entry, clock, log),
  }));
  const warnOnce = warningOnce(log);
  const verified = createTokenCache<Verified>(parts.tokenCache);

  function checkAgain({ checked, boundTo, user }: Verified, presented: Presented): ForeignClaims {
    checkTimes(checked, clock(), clockSkew);
    proofs.demand(boundTo, presented);
    return user;
  }

  async function checkAfresh(presented: Presented): Promise<ForeignClaims> {
    const { credential: text, audiences } = presented;
    const token = decodeToken(text);
    const { aud, exp, nbf } = token.claims;
    const { issuer, key } = await signerOf(text, token, candidatesFor(issuers, token, audiences));
    if (exp === undefined && !issuer.unsafeIgnoreExpiration) throw invalid('It has no expiry');

    const checked = { aud, nbf, exp: issuer.unsafeIgnoreExpiration ? undefined : exp };
    checkTimes(checked, clock(), clockSkew);
    const boundTo = boundKeyOf(token.claims);
    proofs.demand(boundTo, presented);
    const user = await userOf(issuer, token.claims, warnOnce);
    verified.set(detached(text), { issuer, key, checked, boundTo, user }, text.length);
    return user;
  }

  return {
    knows: (text) => verified.get(text) !== undefined,
    check(presented) {
      const known = verified.get(presented.credential);
      return known?.issuer.keys.holds(known.key) &&
        isMeantFor(known.checked, known.issuer.audience, presented.audiences)
        ? checkAgain(known, presented)
        : checkAfresh(presented);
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
