import type { Context } from 'koa';
import { toSeconds } from '../base/time.js';
import type { Pair } from '../sessions/issue.js';
import { parseRefreshToken } from '../tokens/refresh-token.js';
import type { Call } from './route.js';

/*
 * The refresh token in an HttpOnly cookie. It counts only beside the header `Retoken-Storage: cookie`, which a
 * page of another origin cannot send without a preflight. That, with SameSite, stops request forgery.
 *
 * A browser stores the cookies of a late reply before any script can object. So each pair has a cookie of its own,
 * the one with the highest number counts, and a reply clears only those that its request carried.
 */

const NAME_PREFIX = 'retoken_refresh_';
const COOKIE = new RegExp(`(?:^|;) *${NAME_PREFIX}([1-9]\\d{0,14})=([^;]*)`, 'g');

interface Cookie {
  number: number;
  token: string;
}

type Exchange = Pick<Call<unknown, unknown>, 'ctx' | 'prefix' | 'parts'>;

function usesCookie(ctx: Context): boolean {
  return ctx.get('Retoken-Storage').toLowerCase() === 'cookie';
}

/** The latest comes first. */
function cookiesOf(ctx: Context): Cookie[] {
  if (!usesCookie(ctx)) return [];
  return [...ctx.get('Cookie').matchAll(COOKIE)]
    .map(([, number, token = '']) => ({ number: Number(number), token }))
    .sort((a, b) => b.number - a.number);
}

export function refreshTokenInCookie(ctx: Context): string | undefined {
  return cookiesOf(ctx)[0]?.token || undefined;
}

export function sessionIdInCookie(ctx: Context): string | undefined {
  return parseRefreshToken(refreshTokenInCookie(ctx) ?? '')?.sessionId;
}

/** The body for a pair. If the client asks for it, the refresh token goes into the cookie instead. */
export function deliver(call: Exchange, pair: Pair): Pair | Omit<Pair, 'refresh_token'> {
  const { ctx, parts } = call;
  if (!usesCookie(ctx)) return pair;
  const { refresh_token: token, ...rest } = pair;
  const next = (cookiesOf(ctx)[0]?.number ?? 0) + 1;
  // A login goes above a refresh that is under way, and by the time also above cookies that a logout has cleared.
  const number =
    sessionIdInCookie(ctx) === pair.session_id ? next : Math.max(Math.floor(parts.clock()), next + 1);
  setCookie(call, { number, token }, toSeconds(parts.settings.sessionTtl));
  clearCookies(call, { below: number });
  return rest;
}

export function clearCookies(call: Exchange, { below = Infinity } = {}): void {
  for (const { number } of cookiesOf(call.ctx)) if (number < below) setCookie(call, { number, token: '' }, 0);
}

/** By hand, because Koa refuses a Secure cookie unless the app has been told that a proxy ends TLS. */
function setCookie({ ctx, prefix }: Exchange, { number, token }: Cookie, maxAge: number): void {
  const secure = isLoopback(ctx) ? '' : '; Secure';
  ctx.append(
    'Set-Cookie',
    `${NAME_PREFIX}${String(number)}=${token}; Path=${prefix}/auth; Max-Age=${String(maxAge)}; HttpOnly; SameSite=Strict${secure}`,
  );
}

/** A proxy on the same machine may pass on its own upstream's name as Host, so the page's origin counts too. */
function isLoopback(ctx: Context): boolean {
  const hosts = [ctx.hostname, URL.parse(ctx.get('Origin'))?.hostname ?? ctx.hostname];
  return (
    ctx.get('X-Forwarded-Proto') !== 'https' &&
    hosts.every((host) => /^((.+\.)?localhost|127(\.\d+){3}|\[::1\])$/i.test(host))
  );
}
