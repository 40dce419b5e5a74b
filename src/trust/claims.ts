import { RetokenError } from '../base/errors.js';
import { oneOrMany } from '../base/input.js';
import type { Log } from '../base/log.js';
import { type Milliseconds, SECOND } from '../base/time.js';
import { invalid } from '../tokens/access-token.js';
import { audienceSchema, deepFreeze, isObject } from '../tokens/claims.js';

export type Claims = Record<string, unknown>;

/** Another issuer's claims, with the three that every user has here. */
export type ForeignClaims = Readonly<Claims & { sub: string; name: string; roles: readonly string[] }>;

export const audiencesSchema = oneOrMany(audienceSchema).refine(
  (list) => list.length > 0,
  'must not be empty',
);

/** A misspelt constant, or a variable that is not set, would let in the tokens of the default audience. */
export function warnOfUnsetAudience(
  warn: Log['warn'],
  options: { audience?: unknown } | undefined,
  call: string,
): void {
  if (options && 'audience' in options && options.audience === undefined)
    warn(
      {},
      `${call} was given audience: undefined, and uses the default. Give it a value, or leave it out.`,
    );
}

/** The thumbprint of the key that its holder must prove with each request (RFC 9449), if there is one. */
export function boundKeyOf({ cnf }: Claims): string | undefined {
  // An issuer whose claims are all text writes it as JSON. What cannot be read fits no key.
  if (typeof cnf === 'string' && cnf.includes('"jkt"')) return /"jkt"\s*:\s*"([\w-]+)"/.exec(cnf)?.[1] ?? '';
  if (!isObject(cnf) || cnf.jkt === undefined) return undefined;
  return typeof cnf.jkt === 'string' ? cnf.jkt : '';
}

const SOAP = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims';
const SUBJECT_NAMES = ['sub', 'nameid', `${SOAP}/nameidentifier`];
const NAME_NAMES = ['name', 'unique_name', `${SOAP}/name`];
const ROLE_NAMES = ['roles', 'role', 'http://schemas.microsoft.com/ws/2008/06/identity/claims/role'];

const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';
const isId = (value: unknown): value is string | number => isText(value) || Number.isSafeInteger(value);

/** Also offers what ASP.NET keeps under its own names as `sub`, `name` and `roles`. */
export function withStandardNames(claims: Claims): Claims {
  return {
    ...claims,
    sub: SUBJECT_NAMES.map((name) => claims[name]).find(isId),
    name: NAME_NAMES.map((name) => claims[name]).find(isText),
    roles: ROLE_NAMES.flatMap((name) => claims[name] ?? []),
  };
}

/** A frozen copy, so that an object of the app's stays its own. */
export function asUser(claims: Claims): ForeignClaims {
  // A handler would otherwise look up the orders of `undefined`, the same for every such token.
  if (!isId(claims.sub)) throw invalid('It names no subject; mapClaims or the validator must give a sub');
  const sub = String(claims.sub);
  return deepFreeze({
    ...(JSON.parse(JSON.stringify(claims)) as Claims),
    sub,
    name: isText(claims.name) ? claims.name : sub,
    roles: [...new Set([claims.roles].flat().filter(isText))],
  });
}

/** Whether `aud` holds an audience that is in both lists. A list that is absent allows any. */
export function isMeantFor({ aud }: Claims, first?: readonly string[], second?: readonly string[]): boolean {
  const accepted = first?.filter((audience) => second?.includes(audience) ?? true) ?? second;
  return (
    accepted?.some((audience) => aud === audience || (Array.isArray(aud) && aud.includes(audience))) ?? true
  );
}

/**
 * Throws unless `now` is within those of the times that are given. There is no grace without a session.
 * `iat` sets no limit (RFC 7519, 4.1.6), and issuers write it in every way, so it is not read.
 */
export function checkTimes({ exp, nbf }: Claims, now: Milliseconds, skew: Milliseconds): void {
  if (timeOf(nbf, 0) > now + skew) throw invalid('It is not valid yet; check the clocks');
  if (timeOf(exp, Infinity) <= now - skew)
    throw new RetokenError('token_expired', 'The access token has expired. Get a new one from its issuer.');
}

function timeOf(claim: unknown, absent: Milliseconds): Milliseconds {
  const time = claim === undefined ? absent : timeInClaim(claim);
  if (time === undefined) throw invalid('Its exp and nbf must be numbers of seconds');
  return time;
}

/** ASP.NET writes a time as text unless it is told the claim's type. */
export function timeInClaim(claim: unknown): Milliseconds | undefined {
  const seconds = typeof claim === 'string' && /^\d{1,12}$/.test(claim) ? Number(claim) : claim;
  return typeof seconds === 'number' && Number.isFinite(seconds) ? seconds * SECOND : undefined;
}
