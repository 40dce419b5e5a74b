import type { Settings } from './options.js';
import { claimsOf } from './token.js';

/** A key that the client cannot see, such as one in a phone's secure storage. */
export interface Signer {
  /** An RSA key signs with RS256, unless its `alg` is PS256. */
  publicJwk: JsonWebKey;
  /** Gives the signature as a JWS has it: for ES256 that is 64 bytes, and not DER. */
  sign(data: Bytes): Signature | Promise<Signature>;
}

/** On a buffer that is not shared. TypeScript before 5.7 has no other way to write that. */
type Bytes = ReturnType<Uint8Array['slice']>;
type Signature = ArrayBuffer | Uint8Array;

/** Finds the key for one proof. `route` is given where a pair is asked for, and there it may find none. */
export interface KeySource {
  open(route?: string): Promise<CryptoKeyPair | undefined>;
}

export type DpopKey = KeySource | CryptoKeyPair | Signer;

/** The service marks the `jti`, since an app may have a `cnf` of its own. */
export const isBound = (token?: string): boolean => /k-/.test(claimsOf(token)?.jti as string);

const base64url = (binary: string): string =>
  btoa(binary).replace(/=/g, '').replace(/\+/g, '-').replace(/\//g, '_');
export const textOf = (bytes: Signature): string => base64url(String.fromCharCode(...new Uint8Array(bytes)));
const bytesOf = (text: string) => new TextEncoder().encode(text);
export const digestOf = (text: string): Promise<string> =>
  crypto.subtle.digest('SHA-256', bytesOf(text)).then(textOf);

/** What a proof is for. Where a pair is asked for, it has `route` and `nonce` in the place of `token`. */
interface Use {
  url: string;
  method: string;
  seconds: number;
  nonce?: string | undefined;
  token?: string;
  route?: string;
}

/** A proof for one request (RFC 9449), or `undefined` without a key. */
export async function makeProof(
  { dpop }: Settings,
  { url, method, seconds, nonce, token, route }: Use,
): Promise<string | undefined> {
  const key = (await ((dpop as Partial<KeySource> | null)?.open?.(route) ?? dpop)) as
    (CryptoKeyPair & Partial<Signer>) | undefined;
  if (!key) return undefined;
  // By name, so that a private key which was given by mistake goes nowhere.
  const { kty, crv, x, y, n, e, alg } =
    key.publicJwk ?? (await crypto.subtle.exportKey('jwk', key.publicKey));
  const text = [
    { typ: 'dpop+jwt', alg: y ? 'ES256' : (crv ?? alg ?? 'RS256'), jwk: { kty, crv, x, y, n, e } },
    {
      htm: method,
      iat: Math.round(seconds),
      nonce,
      jti: crypto.randomUUID(),
      htu: url.split(/[?#]/)[0],
      ath: token && (await digestOf(token)),
    },
  ]
    .map((part) => base64url(JSON.stringify(part)))
    .join('.');
  const signature =
    key.sign?.(bytesOf(text)) ??
    crypto.subtle.sign(
      { ...key.privateKey.algorithm, hash: 'SHA-256', saltLength: 32 },
      key.privateKey,
      bytesOf(text),
    );
  return `${text}.${textOf(await signature)}`;
}
