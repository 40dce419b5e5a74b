import { checkOwnPassword } from '../accounts/own-password.js';
import { isUnauthorized, RetokenError } from '../base/errors.js';
import { SECOND } from '../base/time.js';
import type { Origin } from '../changes/commit.js';
import { settingError } from '../config/settings.js';
import { checkCookies, DEVICE_PATH } from '../guard/device.js';
import { type Header, NO_STORE } from '../guard/headers.js';
import { type AnyRequest, headerOf } from '../guard/request.js';
import { type SessionCookie, turningOn } from '../guard/session-cookie.js';
import { isPlainLoopbackOrigin } from '../guard/site.js';
import { confirmCookie } from '../sessions/check/exchange.js';
import { cookiesIn } from '../sessions/check/held-tokens.js';
import { offerFor } from '../sessions/device-binding.js';
import { logOut, logOutEverywhere, logOutOthers } from '../sessions/end/logout.js';
import { sessionIdOfToken } from '../sessions/end/revoke.js';
import type { Issued } from '../sessions/issue/pair.js';
import { reauthenticateCookie } from '../sessions/issue/reauthenticate.js';
import type { Opening } from '../sessions/issue/start.js';
import { COOKIE_TERMS, type Session } from '../store/tables/session-row.js';
import type { AccessClaims } from '../tokens/claims.js';
import { DEVICE_ALGORITHMS } from '../tokens/device-proof.js';
import type { Accepted } from '../tokens/presented.js';
import { parseSecret } from '../tokens/session-secret.js';
import type { RouteParts } from './route.js';

/* All that writes the session cookie, for the form routes and for `auth.cookies`. The caller has applied the cross-site rule. */

export interface CookieChange<Id = string> {
  headers: Header[];
  session_id: Id;
}

export const LOGOUT_SCOPES = ['session', 'all', 'others'] as const;
export type LogoutScope = (typeof LOGOUT_SCOPES)[number];

export function cookieOf({ guard, settings }: RouteParts): SessionCookie {
  if (guard.cookie) return guard.cookie;
  throw settingError(`The session cookie is off. Set ${turningOn(settings)}.`);
}

/** Starts a session through `start`, in the place of the one whose cookie the request has. `prefix` is that of the routes. */
export async function signIn(
  parts: RouteParts,
  request: AnyRequest,
  start: (opening: Opening) => Promise<Issued>,
  prefix = parts.authPrefix ?? '',
): Promise<CookieChange> {
  // A bad cookie does not fail the login that would replace it.
  const replaces = await sessionNamedBy(parts, request).catch((error: unknown) => {
    if (!isUnauthorized(error)) throw error;
    return undefined;
  });
  const { session } = await start({ terms: COOKIE_TERMS, replaces });
  warnIfDropped(parts, request);
  const change = settingCookie(parts, request, session, session.generation);
  if (parts.settings.sessionCookie === 'bound') change.headers.push(offerOfBinding(parts, session, prefix));
  return change;
}

function offerOfBinding(parts: RouteParts, { id }: Session, prefix: string): Header {
  const parameters = `path="${prefix}${DEVICE_PATH}";challenge="${offerFor(parts, id)}"`;
  return ['Secure-Session-Registration', `(${DEVICE_ALGORITHMS.join(' ')});${parameters}`];
}

/** With `password`, it checks that first. Without, the app has checked the user in its own way. */
export async function signInAgain(
  parts: RouteParts,
  request: AnyRequest,
  origin: Origin,
  password?: string,
): Promise<CookieChange> {
  const deviceCookie = cookieOf(parts).device.read(request);
  const cookie = cookiesIn({ credential: sentCookie(parts, request), deviceCookie }, parts.clock());
  // This also takes up the cookie of an earlier reauthentication, if it has not been used yet.
  await checkSentCookies(parts, request);
  const confirmed = confirmCookie(
    parts,
    cookie,
    await parts.snapshots.read({ id: cookie.sessionId }),
    parts.clock(),
  );
  const recheck =
    password === undefined ? undefined : await checkOwnPassword(parts, confirmed, password, origin);
  await reauthenticateCookie(parts, cookie, origin, recheck);
  return settingCookie(parts, request, confirmed.session, cookie.generation + 1);
}

/** `vet` may refuse the user whose other sessions would end. */
export async function signOut(
  parts: RouteParts,
  request: AnyRequest,
  origin: Origin,
  scope: LogoutScope,
  vet?: (accepted: Accepted) => Promise<void>,
): Promise<CookieChange<string | null>> {
  const cookie = cookieOf(parts);
  const hasDeviceCookie = cookie.device.read(request) !== undefined;
  const cleared = [
    ...cookie.clear(request),
    ...(hasDeviceCookie ? cookie.device.clear(request) : []),
    NO_STORE,
  ];
  if (scope === 'session') {
    const id = await sessionNamedBy(parts, request);
    if (id !== undefined) await logOut(parts, id, origin);
    return { headers: cleared, session_id: id ?? null };
  }

  // These reach beyond the cookie's own session, so it must be one that a protected route would take.
  const accepted = await checkSentCookies(parts, request);
  await vet?.(accepted);
  await (scope === 'all' ? logOutEverywhere : logOutOthers)(parts, accepted.claims, origin);
  return { headers: scope === 'all' ? cleared : [NO_STORE], session_id: accepted.claims.sid };
}

async function checkSentCookies(parts: RouteParts, request: AnyRequest): Promise<Accepted<AccessClaims>> {
  const credential = sentCookie(parts, request);
  return checkCookies(parts.check, cookieOf(parts), request, { credential, anyAudience: true });
}

function sentCookie(parts: RouteParts, request: AnyRequest): string {
  const sent = cookieOf(parts).read(request);
  if (sent === undefined)
    throw new RetokenError('token_missing', 'The request has no session cookie. Log in.');
  return sent;
}

/** The session of the request's cookie, if that is genuine, however old. */
async function sessionNamedBy(parts: RouteParts, request: AnyRequest): Promise<string | undefined> {
  const secret = parseSecret(cookieOf(parts).read(request) ?? '', 'cookie');
  try {
    return secret && (await sessionIdOfToken(parts, secret.text));
  } catch (error) {
    if (isUnauthorized(error)) return undefined;
    throw error;
  }
}

function settingCookie(
  parts: RouteParts,
  request: AnyRequest,
  session: Session,
  generation: number,
): CookieChange {
  const maxAge = session.endsWithBrowser
    ? undefined
    : Math.ceil((session.expiresAt - parts.clock()) / SECOND);
  const header = cookieOf(parts).set(request, parts.sessionSecrets.make(session, generation), maxAge);
  return { headers: [header, NO_STORE], session_id: session.id };
}

/** Nothing else would tell why each login leads back to the login page. */
function warnIfDropped({ warnOnce }: RouteParts, request: AnyRequest): void {
  const origin = headerOf(request, 'origin') ?? '';
  if (origin.startsWith('http://') && !isPlainLoopbackOrigin(origin))
    warnOnce(
      {},
      'A page on plain HTTP has logged in, and its browser will drop the Secure session cookie. Use HTTPS, or localhost.',
    );
}
