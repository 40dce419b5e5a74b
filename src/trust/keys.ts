import { createPublicKey, createSecretKey, KeyObject } from 'node:crypto';
import { decodeText } from '../base/text-file.js';
import { isObject } from '../tokens/claims.js';
import { algorithmsOf, type TrustedKey } from '../tokens/signature.js';

/* Each reader gives the key, or the end of a sentence that says what is wrong with it. */

const WEAK = 'If the issuer cannot change it, set allowWeakKey';
const PRIVATE = 'is a private key. Give its public half, and keep this one with the issuer';

/** Text counts as its UTF-8 bytes, with nothing trimmed: they must be the bytes that the issuer signs with. */
export function readSecret(given: unknown, allowWeakKey: boolean): TrustedKey | string {
  const value = given instanceof KeyObject && given.type === 'secret' ? given.export() : given;
  if (typeof value !== 'string' && !(value instanceof Uint8Array)) return 'must be a string or a Buffer';
  const bytes = Buffer.from(value);
  if (bytes.toString().trim() === '') return 'must not be blank';
  // koa-jwt takes a public key under this name. As a secret, it would let anyone sign.
  if (bytes.includes('-----BEGIN'))
    return 'is a PEM key, not a shared secret. Give a public key as publicKey';
  if (bytes.length < 32 && !allowWeakKey) return `must be 32 bytes or more. ${WEAK}`;
  const material = createSecretKey(bytes);
  return { material, algorithms: algorithmsOf(material) };
}

/** Takes a PEM key or certificate, a JWK or a `KeyObject`. */
export function readPublicKey(given: unknown, allowWeakKey: boolean): TrustedKey | string {
  const jwk = jwkIn(given);
  const { kid, alg, use = 'sig', key_ops = 'verify' } = jwk ?? {};
  if (use !== 'sig') return 'is not for signatures, as its use says';
  // Some issuers list what the private half does.
  if (![key_ops].flat().some((operation) => operation === 'verify' || operation === 'sign'))
    return 'is not for signatures, as its key_ops say';

  const material = publicKeyIn(jwk ?? given);
  if (typeof material === 'string') return material;
  if ((material.asymmetricKeyDetails?.modulusLength ?? Infinity) < 2048 && !allowWeakKey)
    return `must be 2048 bits or more. ${WEAK}`;

  const possible = algorithmsOf(material);
  if (possible.length === 0) return 'must be a signing key of the type RSA, P-256, P-384, P-521 or Ed25519';
  const algorithms = possible.filter((name) => alg === undefined || name === alg);
  return algorithms.length > 0
    ? { id: kid, material, algorithms }
    : `has an alg other than ${possible.join(', ')}`;
}

/** Many serializers write out the members that have no value, as `null`, `""` or `[]`. */
export function isAbsent(member: unknown): boolean {
  return (member ?? '') === '' || (Array.isArray(member) && member.length === 0);
}

function jwkIn(given: unknown): Record<string, unknown> | undefined {
  if (!isObject(given) || !('kty' in given)) return undefined;
  return Object.fromEntries(Object.entries(given).filter(([, member]) => !isAbsent(member)));
}

/** Node would quietly derive a public key from a private one, so those are picked out first. */
function publicKeyIn(given: unknown): KeyObject | string {
  if (given instanceof KeyObject && given.type !== 'secret') return given.type === 'public' ? given : PRIVATE;
  try {
    if (isObject(given) && 'kty' in given)
      return 'd' in given ? PRIVATE : createPublicKey({ key: given, format: 'jwk' });
    const text = decodeText(Buffer.from(given as string), 'publicKey');
    // An environment variable often spells its line ends as \n, and a template literal indents them.
    const pem = text.replaceAll('\\n', '\n').replace(/^[ \t]+/gm, '');
    return pem.includes('PRIVATE KEY') ? PRIVATE : createPublicKey(pem);
  } catch {
    return 'must be a public key: PEM text (not the path of a file), a JWK or a KeyObject';
  }
}
