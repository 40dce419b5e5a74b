import { hash, type KeyObject } from 'node:crypto';
import { type DecodedToken, decodeToken, MAX_TOKEN_LENGTH } from '../claims.js';
import type { Proof } from '../presented.js';
import { importKey, publicMembersOf } from '../public-jwk.js';
import { algorithmsOf, isSignedBy } from '../signature.js';
import { createTokenCache } from '../token-cache.js';
import { badProof } from './refusals.js';

/* The checks of RFC 9449, section 4.3, that need only the proof and its request. */

export const PROOF_ALGORITHMS = ['ES256', 'PS256', 'RS256', 'Ed25519', 'EdDSA'];

const KEYS_KEPT = 10_000;

export interface SignedProof {
  /** The thumbprint of the key that signed it. */
  key: string;
  claims: Record<string, unknown> & { jti: string; iat: number };
}

export const digestOf = (text: string): string => hash('sha256', text, 'base64url');

/** Returns the function that throws unless a proof is well formed, signed with its own key, and made for its request. */
export function proofReader(): (proof: Proof) => SignedProof {
  // Importing a key takes longer than checking a signature.
  const keys = createTokenCache<KeyObject>(KEYS_KEPT);

  return (proof) => {
    const { text = '' } = proof;
    const { header, claims } = decodeProof(text);
    const { typ, alg, jwk, crit } = header;
    if (typeof typ !== 'string' || !/^(application\/)?dpop\+jwt$/i.test(typ))
      throw badProof('Its typ must be dpop+jwt');
    if (typeof alg !== 'string' || !PROOF_ALGORITHMS.includes(alg))
      throw badProof('Its alg must be ES256, PS256, RS256 or Ed25519');
    if (crit !== undefined) throw badProof('Its header has crit, and no extension is known here');
    if (!hasRequiredClaims(claims)) throw badProof('It needs jti, htm and htu as text, and iat as a number');

    const members = publicMembersOf(jwk, badProof);
    const key = digestOf(JSON.stringify(members));
    const known = keys.get(key);
    const material = known ?? importKey(members, badProof);
    if (!isSignedBy(text, alg, { material, algorithms: algorithmsOf(material) }))
      throw badProof(
        `Its signature does not match its jwk and alg${alg === 'ES256' ? '. ES256 takes a P-256 key, and 64 bytes that are not DER' : ''}`,
      );
    if (!known) keys.set(key, material, 0);
    refuseOtherRequest(claims, proof);
    return { key, claims };
  };
}

function decodeProof(text: string): DecodedToken {
  if (text === '') throw badProof('The request has none. Send it in the header DPoP');
  if (text.length > MAX_TOKEN_LENGTH) throw badProof('It is longer than 8 KiB');
  try {
    return decodeToken(text);
  } catch {
    // A server joins a repeated header with commas.
    throw badProof(text.includes(',') ? 'Send one, and no more' : 'It is not a JWT');
  }
}

type Target = { htm: string; htu: string };

function hasRequiredClaims(claims: Record<string, unknown>): claims is SignedProof['claims'] & Target {
  const { jti, htm, htu, iat } = claims;
  return [jti, htm, htu].every((claim) => typeof claim === 'string' && claim !== '') && Number.isFinite(iat);
}

function refuseOtherRequest({ htm, htu }: Target, proof: Proof): void {
  const { method, origins, path } = proof;
  const [usual] = origins;
  if (method === undefined || path === undefined || usual === undefined)
    throw badProof('It cannot be checked without the method, the host and the path. Give the whole request');
  if (htm === method && (htu === usual + path || isAt(htu, origins, path))) return;
  throw badProof(
    `It is for another request. This one is ${method} ${(usual + path).slice(0, 200)}${adviceOn(htu, proof)}`,
    method === 'GET' ? 'get' : undefined,
  );
}

function adviceOn(htu: string, { origins, path = '', naming }: Proof): string {
  const url = httpUrlOf(htu);
  if (!url || !naming) return '';
  if (!origins.includes(url.origin))
    return `. If the proof has the right origin, check ${naming.nameOf('publicOrigins')} and ${naming.nameOf('trustProxy')}`;
  return url.pathname !== path && url.pathname.endsWith(path)
    ? '. If a proxy or a mount takes a part off the path, the guard must be told of it'
    : '';
}

/** The request's own path keeps its dot segments, since its router may not resolve them. */
function isAt(htu: string, origins: readonly string[], path: string): boolean {
  const url = httpUrlOf(htu);
  return !!url && origins.includes(url.origin) && plainly(url.pathname) === plainly(path);
}

/** A WebSocket's handshake is an HTTP request, so both spellings of its address count. */
export function httpUrlOf(text: string): URL | undefined {
  const url = URL.parse(text.replace(/^ws/i, 'http'));
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

/** With one spelling for each escape (RFC 3986, section 6.2.2). Proxies also escape some marks that part nothing in a path. */
function plainly(path: string): string {
  return path.replace(/%[\da-f]{2}/gi, (found) => {
    const character = String.fromCharCode(parseInt(found.slice(1), 16));
    return /[\w.~!'()*"<>[\]^`{|}-]/.test(character) ? character : found.toUpperCase();
  });
}
