import { hasCode, RetokenError } from '../base/errors.js';
import type { Awaitable } from '../config/hooks.js';
import type { Accepted, Checker, Scrutiny } from '../tokens/presented.js';
import { checkCookies } from './device.js';
import { type AnyRequest, headerOf } from './request.js';
import type { SessionCookie } from './session-cookie.js';
import { onlyReads } from './site.js';

/** By its mark, since another bundle's copy of this file may be the one that asks. */
export const hasImpersonationEnded = (error: RetokenError): boolean => 'isOfActor' in error;

/** Headers alone count as a GET, but a browser sends `Origin` with each write. */
const isSurelyRead = (request: AnyRequest): boolean =>
  onlyReads(request) && (request.url !== undefined || headerOf(request, 'origin') === undefined);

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
    if (own !== undefined && isSurelyRead(request))
      return checkCookies(check, cookie, request, { ...acting, credential: own });
    const advice =
      'To go on as yourself, log in again, or log out of it by a route that has no guard, such as POST /auth/form/logout.';
    throw Object.assign(
      new RetokenError(error.code, `The impersonation has ended, and nothing was done. ${advice}`),
      { isOfActor: true },
    );
  });
}
