import { hasCode, RetokenError } from '../base/errors.js';
import type { Awaitable } from '../config/hooks.js';
import type { Accepted, Checker, Scrutiny } from '../tokens/presented.js';
import { type Header, TryAgain } from './headers.js';
import { type AnyRequest, headerOf } from './request.js';
import type { SessionCookie } from './session-cookie.js';

/* What a request's headers say about a cookie that is bound to its device. */

export const DEVICE_PATH = '/auth/device';

/** Checks a request's session cookie together with its device cookie. */
export function checkCookies<Claims>(
  check: Checker<Claims>,
  cookie: SessionCookie,
  request: AnyRequest,
  { credential, audiences, anyAudience }: Scrutiny & { credential: string },
): Awaitable<Accepted<Claims>> {
  const deviceCookie = cookie.device.read(request);
  const checked = check({ credential, deviceCookie, place: 'cookie', audiences, anyAudience });
  if (!(checked instanceof Promise)) return checked;
  return checked.catch((error: unknown) => {
    throw (hasCode(error, 'token_missing') && excuseFor(error, cookie, request)) || error;
  });
}

/** The owner's browser can lack a valid device cookie too. A thief who imitates that gets 503, and no further. */
function excuseFor(
  refusal: RetokenError,
  { device }: SessionCookie,
  request: AnyRequest,
): RetokenError | undefined {
  if (headerOf(request, 'secure-session-skipped') !== undefined)
    return new RetokenError(
      'unavailable',
      'The browser could not renew its device cookie just now. Try again.',
      {
        retryAfter: 30,
      },
    );

  // One that expired on its way, or by a clock that is not the browser's. Without it, the browser renews before it asks again.
  const isStale = device.read(request) !== undefined;
  const isBrowser = headerOf(request, 'sec-fetch-site') !== undefined;
  if (!isBrowser || !(isStale || refusal.retryAfter)) return undefined;
  const reload: Header[] = request.method === 'GET' ? [['Refresh', '1']] : [];
  return new TryAgain('The browser is getting a new device cookie. Try again.', [
    ...(isStale ? device.clear(request) : []),
    ...reload,
  ]);
}

/** Whether it is the browser's own registration or renewal. */
export function isForDeviceRoute(request: AnyRequest): boolean {
  return (
    request.method === 'POST' &&
    (headerOf(request, 'sec-secure-session-id') ?? headerOf(request, 'secure-session-response')) !== undefined
  );
}

/** 503, since a 401 or a 404 would end the browser's side of the session for good. */
export function misrouted(): RetokenError {
  return new RetokenError(
    'unavailable',
    `A browser's call to ${DEVICE_PATH} has reached protect(), so its cookie cannot be bound or renewed. ` +
      'Mount routes() before protect(), with any path as its prefix, or have your proxy send that call to the service.',
  );
}
