import { createPublicKey, type KeyObject } from 'node:crypto';
import { isObject } from './claims.js';

/* The key that a client sends in the header of a JWT, to show that it has the other half. */

type Refusal = (reason: string) => Error;

/** By a key's type, in the order in which its thumbprint has them (RFC 7638). */
const PUBLIC_MEMBERS = new Map<unknown, string[]>([
  ['EC', ['crv', 'kty', 'x', 'y']],
  ['RSA', ['e', 'kty', 'n']],
  ['OKP', ['crv', 'kty', 'x']],
]);
const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k'];

export function publicMembersOf(jwk: unknown, refusal: Refusal): Record<string, unknown> {
  const names = isObject(jwk) ? PUBLIC_MEMBERS.get(jwk.kty) : undefined;
  if (!isObject(jwk) || !names?.every((name) => typeof jwk[name] === 'string'))
    throw refusal('Its jwk must be a public key of the type EC, RSA or OKP');
  if (PRIVATE_MEMBERS.some((name) => name in jwk)) throw refusal('Its jwk holds a private key');
  return Object.fromEntries(names.map((name) => [name, jwk[name]]));
}

export function importKey(members: Record<string, unknown>, refusal: Refusal): KeyObject {
  let key: KeyObject;
  try {
    key = createPublicKey({ key: members, format: 'jwk' });
  } catch {
    throw refusal('Its jwk is not a valid key');
  }
  // The upper limits keep a stranger from choosing a key that is slow to check.
  const { modulusLength: bits = 2048, publicExponent: exponent = 3n } = key.asymmetricKeyDetails ?? {};
  if (bits < 2048 || bits > 8192 || exponent < 3n || exponent > 2n ** 32n)
    throw refusal('An RSA key must have 2048 to 8192 bits, and a usual exponent');
  return key;
}
