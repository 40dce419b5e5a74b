import { hasCode } from '../base/errors.js';
import { invalid } from '../tokens/access-token.js';
import type { DecodedToken } from '../tokens/claims.js';
import { isMeantFor } from './claims.js';
import type { KeySource } from './key-source.js';
import { isAbsent } from './keys.js';
import type { TrustEntry } from './options.js';
import { algorithmNamed, isSignedBy, needsSecret, type TrustedKey } from '../tokens/signature.js';

export type Issuer = TrustEntry & { keys: KeySource };

export interface Signer {
  issuer: Issuer;
  key: TrustedKey;
}

/** Other types, such as `logout+jwt`, are signed with the same keys for other purposes (RFC 8725, 3.11). */
const ACCESS_TYPES = /^(application\/)?(at\+)?jwt$/i;

/** Several entries may share an issuer: an old and a new secret, say. */
export function candidatesFor(
  issuers: Issuer[],
  token: DecodedToken,
  audiences?: readonly string[],
): Issuer[] {
  const { typ = 'JWT', crit } = token.header;
  if (typeof typ !== 'string' || !ACCESS_TYPES.test(typ)) throw invalid('Its type is not JWT or at+jwt');
  if (crit !== undefined) throw invalid('Its header demands an extension (crit)');

  const named = issuers.filter((entry) => entry.unsafeIgnoreIssuer || entry.issuer === token.claims.iss);
  if (named.length === 0) throw invalid('Its issuer is not trusted');
  const meant = named.filter(({ audience }) => isMeantFor(token.claims, audience, audiences));
  if (meant.length === 0) throw invalid('It is meant for another audience');
  return meant;
}

/** Of the header, only `alg` and `kid` count. A key or an address in it (`jwk`, `jku`, `x5u`) is never used. */
export async function signerOf(
  text: string,
  { header }: DecodedToken,
  candidates: Issuer[],
): Promise<Signer> {
  const algorithm = algorithmNamed(header.alg);
  if (!algorithm) throw invalid('It is unsigned, or its algorithm is unknown');

  const kid = isAbsent(header.kid) ? undefined : header.kid;
  let refusal = invalid('Its signature matches no trusted key');
  for (const issuer of candidates) {
    // No issuer publishes a secret, so there is nothing to fetch or to wait for.
    if ('keysAt' in issuer && needsSecret(algorithm)) continue;
    try {
      const key = await issuer.keys.find(kid, (key) => isSignedBy(text, algorithm, key));
      if (key) return { issuer, key };
    } catch (error) {
      if (!hasCode(error, 'unavailable')) throw error;
      refusal = error;
    }
  }
  throw refusal;
}
