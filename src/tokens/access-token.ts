import { randomUUID } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { RetokenError } from '../base/errors.js';
import { type Milliseconds, type Seconds, toSeconds } from '../base/time.js';
import type { Profile, Session } from '../store/session-row.js';
import {
  type AccessClaims,
  deepFreeze,
  isObject,
  MAX_TOKEN_LENGTH,
  userPartOf,
  withUserPart,
} from './claims.js';
import { decodeToken } from './decode.js';
import type { Key, Keyring } from './keyring.js';
import { tailHash } from './tail-hash.js';
import { createTokenCache, detached } from './token-cache.js';

/** A genuine access token. Whether it is expired or revoked is a question for each request. */
export interface AccessToken {
  readonly text: string;
  readonly claims: AccessClaims;
  readonly key: Key;
  /**
   * A `jti` is `<epoch>.<serial>.<random>`. The serial counts the tokens of a session. Both are compared where
   * a comparison of times would go wrong within one second, or between two machines' clocks.
   */
  readonly epoch: number;
  readonly serial: number;
  // What each request needs of the claims, copied here: following a pointer costs more than the check itself.
  readonly audience: string;
  readonly sessionHash: number;
  readonly exp: Seconds;
  readonly notBefore: Seconds;
}

export interface AccessTokens {
  issuer: string;
  /** Signs the session's latest token, the one with the session's `serial`. */
  sign(session: Session, profile: Profile, now: Milliseconds, exp: Seconds): AccessToken;
  /** Throws if the token is not genuine. Gives `undefined` if its key is unknown, which a reload may change. */
  verify(text: string): AccessToken | undefined;
  cacheSize(): number;
}

/** A bad request only if the request itself gave the claims. */
export class TokenTooLarge extends RetokenError {
  constructor() {
    super('invalid_request', 'The name, roles and claims would make an access token of over 8 KiB.');
  }
}

const TYPE = 'at+jwt';
const CLIENT_ID = 'retoken';

/**
 * The part of a token's claims that describes its user. Whatever the store holds, it cannot overwrite the rest.
 * `auth_time` is of this part, since an app may set its own.
 */
export function userClaimsOf(session: Session, profile: Profile): Record<string, unknown> {
  const { name, roles, claims } = profile;
  return userPartOf({
    auth_time: toSeconds(session.authenticatedAt),
    ...session.claims,
    ...claims,
    name,
    roles,
  });
}

/** A token's claims are those of its own serial, unless they were brought up to date. */
const updatedTo = new WeakMap<object, number>();

/** The same token's claims, with the name, roles and custom claims that its session has now. */
export function updatedClaims({ claims }: AccessToken, session: Session, profile: Profile): AccessClaims {
  return asOfSerial(withUserPart(claims, userClaimsOf(session, profile)), session.serial);
}

export function asOfSerial(claims: AccessClaims, serial: number): AccessClaims {
  updatedTo.set(claims, serial);
  return claims;
}

/** The serial that a change must reach to outdate these claims. */
export function serialOfClaims(claims: AccessClaims): number {
  return updatedTo.get(claims) ?? placeOf(claims.jti).serial;
}

export function createAccessTokens(keyring: Keyring, issuer: string): AccessTokens {
  const verified = createTokenCache<AccessToken>();
  /** The header of the last genuine token. Nearly every token has the same, and then it is not decoded twice. */
  let usual: { header: string; kid: string } | undefined;

  function keyOf(text: string): Key | undefined {
    if (usual && text.startsWith(usual.header) && text.length <= MAX_TOKEN_LENGTH)
      return keyring.find(usual.kid);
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
    verified.add(token);
    usual = { header: text.slice(0, text.indexOf('.') + 1), kid: key.id };
    return token;
  }

  return {
    issuer,
    sign(session, profile, now, exp) {
      const claims = {
        iss: issuer,
        aud: session.audience,
        sub: session.subject,
        client_id: CLIENT_ID,
        sid: session.id,
        jti: `${session.epoch.toString(36)}.${String(session.serial)}.${randomUUID().slice(-12)}`,
        iat: toSeconds(now),
        exp,
        ...userClaimsOf(session, profile),
      } as AccessClaims;
      const key = keyring.signer(now);
      // As text: given an object, jsonwebtoken trips over a claim with a name such as "constructor".
      const text = jwt.sign(JSON.stringify(claims), key.signing, {
        header: { alg: key.algorithm, typ: TYPE, kid: key.id },
      });
      if (text.length > MAX_TOKEN_LENGTH) throw new TokenTooLarge();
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

/** Whoever shares an HS256 key may sign a token with a `jti` of another form. It then counts as the oldest. */
export function placeOf(jti: string): Pick<AccessToken, 'epoch' | 'serial'> {
  const [, epoch = '0', serial = '0'] = /^([\da-z]{1,10})\.(\d{1,15})\./.exec(jti) ?? [];
  return { epoch: parseInt(epoch, 36), serial: Number(serial) };
}

function describe(text: string, claims: AccessClaims, key: Key): AccessToken {
  const { epoch, serial } = placeOf(claims.jti);
  return {
    text,
    claims: deepFreeze(claims),
    key,
    epoch,
    serial,
    audience: claims.aud,
    sessionHash: tailHash(claims.sid),
    exp: claims.exp,
    notBefore: Math.max(claims.iat, Number(claims.nbf ?? 0)),
  };
}

export function isAccessClaims(claims: Record<string, unknown>): claims is AccessClaims {
  const { aud, sub, sid, jti, iat, exp, nbf = 0, roles } = claims;
  return (
    [aud, sub, sid, jti].every((claim) => typeof claim === 'string') &&
    [iat, exp, nbf].every(Number.isSafeInteger) &&
    Array.isArray(roles)
  );
}

/** Whether a token says that some Retoken made it. Only its `iss` tells which. */
export function looksLikeRetokens(text: string): boolean {
  try {
    const { header, claims } = decodeToken(text);
    return header.typ === TYPE && claims.client_id === CLIENT_ID;
  } catch {
    return false;
  }
}

const anotherIssuer = (): RetokenError => invalid('Another issuer made it');

export function invalid(why: string): RetokenError {
  return new RetokenError('token_invalid', `The access token is not valid here. ${why}.`);
}
