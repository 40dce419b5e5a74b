import { isError, RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { SECOND, withDeadline } from '../base/time.js';
import { invalid } from '../tokens/access-token.js';
import { decodePart, isObject, MAX_TOKEN_LENGTH } from '../tokens/claims.js';
import type { Presented } from '../tokens/presented.js';
import { kindOfSecret } from '../tokens/session-secret.js';
import {
  asUser,
  boundKeyOf,
  checkTimes,
  type Claims,
  type ForeignClaims,
  isMeantFor,
  withStandardNames,
} from './claims.js';
import type { TrustParts } from './issuers.js';
import type { Validator } from './options.js';

const TIME_LIMIT = 5 * SECOND;

/** False for a JWT or a session's secret, even a damaged one: a lax validator must not get to overrule a refusal. */
export function isForValidators(text: string): boolean {
  if (text.length > MAX_TOKEN_LENGTH || kindOfSecret(text)) return false;
  const [header, claims] = text.split('.', 2).map(objectIn);
  return header === undefined || (claims === undefined && !('alg' in header));
}

function objectIn(part: string): Claims | undefined {
  try {
    return decodePart(part);
  } catch {
    return undefined;
  }
}

/** Nothing is remembered, so the older system's own revocations take effect at once. */
export async function validate(
  validators: readonly Validator[],
  { clock, clockSkew, log, proofs }: TrustParts,
  presented: Presented,
): Promise<ForeignClaims> {
  const { credential: text, audiences } = presented;
  for (const validator of validators) {
    const claims = await ask(validator, text, log);
    if (!claims) continue;
    const user = asUser(withStandardNames(claims));
    // A getter shows only in the one, and what `toJSON` gives only in the other.
    for (const form of [claims, { aud: claims.aud, ...user }]) {
      if (!isMeantFor(form, audiences)) throw invalid('It is meant for another audience');
      checkTimes(form, clock(), clockSkew);
    }
    proofs.demand(boundKeyOf(claims) ?? boundKeyOf(user), presented);
    return user;
  }
  throw invalid('It is not a JWT, and no validator knows it');
}

async function ask(validator: Validator, text: string, log: Log): Promise<Claims | undefined> {
  try {
    const claims: unknown = await withDeadline(Promise.resolve(validator(text)), TIME_LIMIT, 'A validator');
    if (isError(claims)) throw claims;
    if (isObject(claims)) return claims;
    if (claims) throw new TypeError('It must return an object of claims, or null.');
    return undefined;
  } catch (error) {
    // The app may refuse in our terms, with token_expired for one. Anything else means that it could not tell.
    if (error instanceof RetokenError && [401, 403].includes(error.status)) throw error;
    // A driver's message may quote its query, and so the token.
    log.error({ error: String(error).replaceAll(text, '<token>') }, 'A validator failed.');
    throw new RetokenError('unavailable', 'The token could not be checked. Try again.', { cause: error });
  }
}
