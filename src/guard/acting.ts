import { hasCode, RetokenError } from '../base/errors.js';
import type { Awaitable } from '../config/hooks.js';
import type { Accepted, Checker, Scrutiny } from '../tokens/presented.js';
import { checkCookies } from './device.js';
import { type AnyRequest, headerOf } from './request.js';
import type { SessionCookie } from './session-cookie.js';
import { onlyReads } from './site.js';

/**
 * Checks the cookie of an impersonation. It outlasts its session, so that a form which was filled in for the user is never sent as the
 * actor's. A read can do no such harm, and goes by the actor's own cookie again.
 */
export function checkActingCookie(
  check: Checker,
  cookie: SessionCookie,
  request: AnyRequest,
  acting: Scrutiny & { credential: string },
): Awaitable<Accepted> {
  const checked = checkCookies(check, cookie, request, acting);
  if (!(checked instanceof Promise)) return checked;

  return checked.catch((error: unknown) => {
    if (!hasCode(error, 'token_expired') && !hasCode(error, 'token_revoked')) throw error;
    const own = cookie.read(request);
    // Headers alone count as a GET, but a browser sends `Origin` with each write.
    if (own !== undefined && onlyReads(request) && headerOf(request, 'origin') === undefined)
      return checkCookies(check, cookie, request, { ...acting, credential: own });
    throw new RetokenError(
      error.code,
      'The impersonation has ended, and nothing was done. Log out of it, to go on as yourself.',
    );
  });
}
