import { RetokenError } from '../base/errors.js';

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
