import { randomUUID } from 'node:crypto';
import jwt from 'jsonwebtoken';
import type { RetokenError } from '../base/errors.js';
import { toSeconds } from '../base/time.js';
import {
  type AccessToken,
  type AccessTokens,
  CLIENT_ID,
  holdingOf,
  invalid,
  isAccessClaims,
  markOf,
  placeOf,
  signedBy,
  type Signer,
  TokenTooLarge,
  TYPE,
  userClaimsOf,
} from './access-token.js';
import { type AccessClaims, decodeToken, deepFreeze, isObject, isTooLong } from './claims.js';
import type { Key, Keyring } from './keyring.js';
import { createTokenCache, detached, tailHash } from './token-cache.js';

/** Signs access tokens, and verifies each once. */
export function createAccessTokens(keyring: Keyring, issuer: string, cacheSize: number): AccessTokens {
  const verified = createTokenCache<AccessToken>(cacheSize);
  /** The header of the last genuine token. Nearly every token has the same, and then it is not decoded twice. */
  let usual: { header: string; kid: string } | undefined;

  function keyOf(text: string): Key | undefined {
    if (usual && text.startsWith(usual.header) && !isTooLong(text)) return keyring.find(usual.kid);
    const { header, claims } = decodeToken(text);
    if (header.typ !== TYPE) throw invalid(`Its type is not ${TYPE}`);
    const key = keyring.find(header.kid);
    // A stranger's token is no reason to reload the keys.
    if (!key && claims.iss !== issuer) throw anotherIssuer();
    return key;
  }

  function verifyAfresh(text: string): AccessToken | undefined {
    const key = keyOf(text);
    if (!key) return undefined;
    const claims = signedClaimsOf(text, key);
    if (claims.iss !== issuer) throw anotherIssuer();
    if (!isAccessClaims(claims)) throw invalid('It lacks a required claim');

    const token = describe(detached(text), claims, key);
    verified.set(token.text, token, text.length);
    usual = { header: text.slice(0, text.indexOf('.') + 1), kid: key.id };
    return token;
  }

  const claimsFor: AccessTokens['claimsFor'] = (session, profile, now, exp) => {
    return {
      iss: issuer,
      aud: session.audience,
      sub: session.subject,
      client_id: CLIENT_ID,
      sid: session.id,
      jti: `${session.epoch.toString(36)}.${String(session.serial)}.${markOf(session.terms)}${randomUUID().slice(-12)}`,
      iat: toSeconds(now),
      exp,
      ...userClaimsOf(session, profile),
    } as AccessClaims;
  };

  return {
    issuer,
    claimsFor,
    sign(session, profile, now, exp) {
      const claims = claimsFor(session, profile, now, exp);
      const key = keyring.signer(now);
      // As text: given an object, jsonwebtoken trips over a claim with a name such as "constructor".
      const text = jwt.sign(JSON.stringify(claims), key.signing, {
        header: { alg: key.algorithm, typ: TYPE, kid: key.id },
      });
      if (isTooLong(text)) throw new TokenTooLarge();
      return describe(text, claims, key);
    },
    verify: (text) => verified.get(text) ?? verifyAfresh(text),
    cacheSize: () => verified.size(),
  };
}

/** The algorithm is the key's. The times are left to each request, since the result is cached. */
function signedClaimsOf(text: string, { verifying, algorithm }: Key): Record<string, unknown> {
  try {
    const claims = jwt.verify(text, verifying, {
      algorithms: [algorithm],
      ignoreExpiration: true,
      ignoreNotBefore: true,
    });
    if (isObject(claims)) return claims;
  } catch {
    // The library's message would not tell a malformed token from a forged one. Decoding it does.
  }
  decodeToken(text);
  throw invalid('Its signature does not match');
}

const NO_KEY: Signer = Object.freeze({ id: '', verifiesUntil: Infinity, revoked: false });

/** An API token with its claims, to be judged as an access token is. Nothing is signed, so no JWT for it can get out. */
export const unsignedToken = (apiToken: string, claims: AccessClaims): AccessToken =>
  describe(detached(apiToken), claims, NO_KEY);

function describe(text: string, claims: AccessClaims, key: Signer): AccessToken {
  const { epoch, serial } = placeOf(claims.jti);
  const { boundTo, isOfCookie } = holdingOf(claims);
  return {
    text,
    claims: deepFreeze(signedBy(claims, key)),
    key,
    epoch,
    serial,
    boundTo,
    isOfCookie,
    audience: claims.aud,
    sessionHash: tailHash(claims.sid),
    exp: claims.exp,
    notBefore: Math.max(claims.iat, Number(claims.nbf ?? 0)),
  };
}

const anotherIssuer = (): RetokenError => invalid('Another issuer made it');
