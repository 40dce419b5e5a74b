import vary from 'vary';
import { RetokenError } from '../base/errors.js';
import { placeOf } from '../tokens/access-token.js';
import { decodeToken } from '../tokens/claims.js';
import { PROOF_ALGORITHMS } from '../tokens/proofs/read.js';
import { BadProof, type ProofFault, ProofNeeded } from '../tokens/proofs/refusals.js';
import { Insufficient, NotRecent } from './insufficient.js';

/* What the guard puts into a response. */

export type Header = readonly [name: string, value: string];
/** A list, since `Set-Cookie` may come more than once. */
export type ResponseHeaders = readonly Header[];

export interface ErrorBody {
  error: string;
  error_description: string;
  field?: string;
  superseded?: number;
  proof_fault?: ProofFault;
}

/** What a challenge names. */
export interface Schemes {
  /** `undefined` if only DPoP will do. */
  usual: string | undefined;
  offersDpop?: boolean;
}

export const BEARER: Schemes = { usual: 'Bearer' };

export const NO_STORE: Header = ['Cache-Control', 'no-store'];
/** It is marked, and not known by identity, since another bundle's copy of this file may be the one that merges it. */
export const NO_STORE_UNLESS_SET: Header = Object.assign([...NO_STORE] as const, { givesWay: true });
export const AS_JSON: Header = ['Content-Type', 'application/json; charset=utf-8'];

const EXPOSED = 'Access-Control-Expose-Headers';
/** These would let a CDN or nginx store a response in spite of Cache-Control. */
const STORING = ['CDN-Cache-Control', 'Surrogate-Control', 'X-Accel-Expires'];
/** These only forbid, and so stay beside `no-store`. Without `no-transform`, compression would hold back an event stream. */
const FORBIDDING = ['private', 'no-cache', 'no-transform'];

/** Headers that a page can read, in a response that no cache keeps. */
export function announcing(headers: ResponseHeaders): ResponseHeaders {
  const names = headers.map(([name]) => name).join(', ');
  return names ? [...headers, NO_STORE, [EXPOSED, names]] : [NO_STORE];
}

/** A 503 whose headers have a browser mend what it has sent. */
export class TryAgain extends RetokenError {
  readonly headers: ResponseHeaders;

  constructor(message: string, headers: ResponseHeaders) {
    super('unavailable', message);
    this.headers = headers;
  }
}

export function headersOfError(error: RetokenError, schemes: Schemes): ResponseHeaders {
  const { status, code, nonce, retryAfter = 1 } = error;
  const headers: Header[] = nonce ? [['DPoP-Nonce', nonce]] : [];
  if (status === 401 || isInsufficient(error))
    headers.push(['WWW-Authenticate', challengesOf(error, schemes)]);
  if (code === 'token_expired') headers.push(['Token-Expired', 'true']);
  if (status === 429 || status === 503) headers.push(['Retry-After', String(retryAfter)]);
  return [...announcing(headers), ...(error instanceof TryAgain ? error.headers : [])];
}

const isInsufficient = (error: RetokenError): boolean =>
  error instanceof Insufficient || error.code === 'insufficient_scope';

const faultOf = (error: RetokenError): ProofFault | undefined =>
  error instanceof BadProof ? error.fault : undefined;

export function bodyOfError(error: RetokenError): ErrorBody {
  const [{ code, message, field, superseded }, fault] = [error, faultOf(error)];
  return {
    error: code,
    error_description: message,
    ...(field && { field }),
    ...(superseded && { superseded }),
    ...(fault && { proof_fault: fault }),
  };
}

/** RFC 9449, section 7. The error goes with the scheme that the request has used, or must use. */
function challengesOf(error: RetokenError, { usual, offersDpop }: Schemes): string {
  const algorithms = `algs="${PROOF_ALGORITHMS.join(' ')}"`;
  if (usual !== undefined && !(error instanceof BadProof || error instanceof ProofNeeded))
    return challengeOf(error, usual || 'Bearer') + (offersDpop ? `, DPoP ${algorithms}` : '');
  const fault = faultOf(error);
  return `${challengeOf(error, 'DPoP')}${fault ? `, proof_fault="${fault}"` : ''}, ${algorithms}`;
}

/** RFC 6750, section 3: a request that had no token gets no error code, and a description has a narrow alphabet. */
function challengeOf(error: RetokenError, scheme: string): string {
  const isBadToken = error.code.startsWith('token_') && error.code !== 'token_missing';
  const isOld = error instanceof NotRecent;
  const name =
    isOld || error instanceof BadProof
      ? error.code
      : isInsufficient(error)
        ? 'insufficient_scope'
        : isBadToken && 'invalid_token';
  if (!name) return `${scheme} realm="retoken"`;
  const description = error.message.replace(/[^\x20\x21\x23-\x5b\x5d-\x7e]/g, '');
  const maxAge = isOld ? `, max_age="${String(error.maxAge)}"` : '';
  return `${scheme} realm="retoken", error="${name}", error_description="${description}"${maxAge}`;
}

/** A response's headers, in the terms of Node's `ServerResponse`. */
export interface HeaderTarget {
  getHeader(name: string): string | string[] | number | null | undefined;
  setHeader(name: string, value: string | string[]): unknown;
  removeHeader(name: string): unknown;
  /** For a response whose cookies `getHeader` may not show. */
  addCookie?(cookie: string): unknown;
}

/**
 * Adds to the lists, the cookies and the bans on caching that a response has. It replaces its other headers, but never a token by
 * an earlier one.
 */
export function mergeHeaders(target: HeaderTarget, headers: ResponseHeaders): void {
  for (const header of headers) {
    const [name, value] = header;
    const before = target.getHeader(name);
    if (before && 'givesWay' in header) continue;
    if (name === 'Set-Cookie' && target.addCookie) target.addCookie(value);
    else if (before !== value)
      target.setHeader(name, before ? merged(name, [before].flat().map(String), value) : value);
    if (name === 'Cache-Control' && value === 'no-store')
      for (const other of STORING) target.removeHeader(other);
  }
}

function merged(name: string, values: string[], added: string): string | string[] {
  // A new list: the app may give its own to every response, and so would send this cookie to other users.
  if (name === 'Set-Cookie') return values.includes(added) ? values : [...values, added];
  const before = values.join(', ');
  if (name === 'Vary') return vary.append(before, added);
  if (name === 'Cache-Control' && added === 'no-store') return [added, ...forbiddingIn(before)].join(', ');
  // A handler may have put the result of `reauthenticate` there, after this request's own renewal.
  if (name !== EXPOSED) return isLaterToken(before, added) ? before : added;
  const names = `${before},${added}`.split(',').map((each) => each.trim());
  const isFirst = (each: string, index: number): boolean =>
    each !== '' && names.findIndex((other) => other.toLowerCase() === each.toLowerCase()) === index;
  return names.filter(isFirst).join(', ');
}

function forbiddingIn(cacheControl: string): string[] {
  const directives = cacheControl
    .toLowerCase()
    .replace(/"[^"]*"/g, '')
    .split(',')
    .map((each) => each.trim());
  return FORBIDDING.filter((directive) => directives.includes(directive));
}

function isLaterToken(one: string, other: string): boolean {
  if (one === other || !other.startsWith('eyJ')) return false;
  try {
    const [later, earlier] = [decodeToken(one).claims, decodeToken(other).claims];
    return (
      later.sid === earlier.sid && placeOf(String(later.jti)).serial > placeOf(String(earlier.jti)).serial
    );
  } catch {
    return false;
  }
}
