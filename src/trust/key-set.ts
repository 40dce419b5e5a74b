import type { Log } from '../base/log.js';
import { isObject } from '../tokens/claims.js';
import { forLog, type Publisher } from './discovery.js';
import { readPublicKey } from './keys.js';
import type { TrustedKey } from './signature.js';

/** Reads one issuer's JWKs after each fetch. Those that cannot be used are skipped (RFC 7517, section 5). */
export function keySetReader(
  { keysAt, allowWeakKey }: Publisher,
  log: Log,
): (jwks: unknown[]) => TrustedKey[] {
  // Those of the latest fetch only, so that years of rotation do not pile up.
  let skipped = new Set<string>();

  return (jwks) => {
    const before = skipped;
    skipped = new Set();
    return jwks.flatMap((jwk) => {
      const key = isObject(jwk) && 'kty' in jwk ? readPublicKey(jwk, allowWeakKey) : 'is not a JWK';
      if (typeof key !== 'string') return [key];

      const kid = isObject(jwk) ? jwk.kid : undefined;
      const mark = JSON.stringify([kid, key]);
      if (!before.has(mark) && !skipped.has(mark))
        log.warn({ ...forLog(keysAt), kid }, `A key of a trusted issuer is skipped. It ${key}.`);
      skipped.add(mark);
      return [];
    });
  };
}
