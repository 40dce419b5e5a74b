import { constants, createHmac, type KeyObject, timingSafeEqual, verify } from 'node:crypto';

/* Through node:crypto, because jsonwebtoken knows neither ASP.NET's names for the algorithms nor EdDSA. */

/** Another issuer's key, or a client's, with the only algorithms that it may be used with. */
export interface TrustedKey {
  id?: unknown;
  material: KeyObject;
  algorithms: readonly string[];
}

const SIZES = ['256', '384', '512'];
const sized = (family: string): string[] => SIZES.map((size) => family + size);

/** By a key's type, or by its curve. */
const ALGORITHMS: Record<string, readonly string[] | undefined> = {
  secret: sized('HS'),
  rsa: [...sized('RS'), ...sized('PS')],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
};

const XML_DSIG_NAMES = new Map<unknown, string>(
  Object.entries({ hmac: 'HS', rsa: 'RS', ecdsa: 'ES' }).flatMap(([name, family]) =>
    SIZES.map((size) => [`http://www.w3.org/2001/04/xmldsig-more#${name}-sha${size}`, family + size]),
  ),
);

/** The JOSE name for an `alg`, or `undefined` if no key could verify it, as with `none`. */
export function algorithmNamed(alg: unknown): string | undefined {
  const name = XML_DSIG_NAMES.get(alg) ?? alg;
  return Object.values(ALGORITHMS)
    .flat()
    .find((known) => known === name);
}

export function algorithmsOf(key: KeyObject): readonly string[] {
  return ALGORITHMS[key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? key.type] ?? [];
}

export function needsSecret(algorithm: string): boolean {
  return algorithm.startsWith('HS');
}

/** The header only chooses among the key's own algorithms, so a public key is never used as a secret. */
export function isSignedBy(text: string, algorithm: string, { material, algorithms }: TrustedKey): boolean {
  if (!algorithms.includes(algorithm)) return false;
  const dot = text.lastIndexOf('.');
  const signed = Buffer.from(text.slice(0, dot));
  const signature = Buffer.from(text.slice(dot + 1), 'base64url');
  // An app may keep a list of refused tokens by their text, which spare bits at the end must not get round.
  if (signature.toString('base64url') !== text.slice(dot + 1)) return false;
  const hash = `sha${algorithm.slice(2)}`;

  if (needsSecret(algorithm)) {
    const expected = createHmac(hash, material).update(signed).digest();
    return signature.length === expected.length && timingSafeEqual(signature, expected);
  }
  if (algorithm.startsWith('Ed')) return verify(null, signed, material, signature);
  const scheme = algorithm.startsWith('PS')
    ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST }
    : { dsaEncoding: 'ieee-p1363' as const };
  return verify(hash, signed, { key: material, ...scheme }, signature);
}
