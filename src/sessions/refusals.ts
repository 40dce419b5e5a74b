import { RetokenError } from '../base/errors.js';
import type { Session, SessionKind } from '../store/tables/session-row.js';
import { isImpersonated } from '../tokens/access-token.js';
import { rightsOf } from './rules.js';

export function expired(): RetokenError {
  return new RetokenError(
    'token_expired',
    'The access token has expired. Get a new pair with the refresh token.',
  );
}

export function unbound(): RetokenError {
  return new RetokenError(
    'token_expired',
    'The access token counts as expired, since it is bound to no key. Refresh with a DPoP proof.',
  );
}

export function revoked(): RetokenError {
  return new RetokenError(
    'token_revoked',
    'The access token has been revoked. Refresh, and if that fails, log in again.',
  );
}

const ABOUT_COOKIE = {
  token_malformed: 'The session cookie is damaged.',
  token_invalid: 'The session cookie is not valid here.',
  token_expired: 'The session has timed out.',
  token_revoked: 'The session has ended, or has a newer cookie.',
};

export function refusedCookie(code: keyof typeof ABOUT_COOKIE): RetokenError {
  return new RetokenError(code, `${ABOUT_COOKIE[code]} Log in again.`);
}

const ABOUT_API_TOKEN = {
  token_invalid: 'The API token is not valid here.',
  token_expired: 'The API token has expired. Make a new one.',
  token_revoked: 'The API token has ended. Make a new one.',
};

/** For a secret of either kind that the guard takes. */
export function refusedSecret(kind: SessionKind, code: keyof typeof ABOUT_API_TOKEN): RetokenError {
  return kind === 'api' ? new RetokenError(code, ABOUT_API_TOKEN[code]) : refusedCookie(code);
}

function notInPerson(): RetokenError {
  return new RetokenError(
    'forbidden',
    'Only the user in person can do this: no API token, and nobody who acts as them.',
  );
}

export function refuseIfImpersonated(claims: { jti: string }): void {
  if (isImpersonated(claims)) throw notInPerson();
}

export function refuseUnlessInPerson({ terms }: Session): void {
  if (!rightsOf(terms).isInPerson) throw notInPerson();
}

/** The one refusal of a cookie that has this code. With `retryAfter`, the same browser may have a device cookie by now. */
export function withoutDeviceCookie({ mayBeLate = false } = {}): RetokenError {
  return new RetokenError(
    'token_missing',
    'The session is bound to a device, and the request has no valid device cookie. Log in again.',
    mayBeLate ? { retryAfter: 1 } : {},
  );
}

export function superseded(generation: number): RetokenError {
  return new RetokenError(
    'invalid_grant',
    'The refresh token was used, and so was its successor. If you have no newer one, someone else has: log out.',
    { superseded: generation },
  );
}

/** For a client that would sign out without a word, and leave the session to a thief. If it comes again, it was no late copy. */
export function askAgainLater(): RetokenError {
  return new RetokenError('rate_limited', 'The refresh token was used only a moment ago. Try again later.', {
    retryAfter: 30,
  });
}

/** One message for every other cause, so that it tells a thief nothing. */
export function invalidGrant(): RetokenError {
  return new RetokenError(
    'invalid_grant',
    'The refresh token is not valid, was used, or its session has ended. Log in again.',
  );
}

export function accountLocked(): RetokenError {
  return new RetokenError('account_locked', 'This account is locked. Ask an operator to unlock it.');
}

export function overtakenLogin(): RetokenError {
  return new RetokenError(
    'invalid_credentials',
    'This user was signed out everywhere, or changed, while the password was being checked. Log in again.',
  );
}
