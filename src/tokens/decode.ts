import { refuseSurplus } from '../base/arguments.js';
import { RetokenError } from '../base/errors.js';
import { isObject, MAX_TOKEN_LENGTH } from './claims.js';

/** The two readable parts of a JWT. */
export interface DecodedToken {
  header: Record<string, unknown>;
  claims: Record<string, unknown>;
}

const JWT = /^([\w-]+)\.([\w-]+)\.[\w-]*$/;

/** Reads a JWT's header and claims. Nothing is verified: anyone could have written them. */
export function decodeToken(token: string): DecodedToken;
export function decodeToken(token: string, ...more: unknown[]): DecodedToken {
  // In some libraries, a second argument is a secret to verify with.
  if (more.length > 0) refuseSurplus('decodeToken', 'each', [token, ...more], 'invalid_request');
  if (typeof token === 'string' && token.length > MAX_TOKEN_LENGTH) {
    throw new RetokenError('token_malformed', 'The access token is longer than 8 KiB.');
  }
  const [, header, claims] = (typeof token === 'string' && JWT.exec(token)) || [];
  return { header: decodePart(header), claims: decodePart(claims) };
}

export function decodePart(part = ''): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(Buffer.from(part, 'base64url').toString());
    if (isObject(value)) return value;
  } catch {
    // Reported below, without the parser's message, which quotes the token.
  }
  throw new RetokenError(
    'token_malformed',
    'The token is not a JWT. Send the access_token of a pair, whole.',
  );
}
