import type { Context } from 'koa';
import { toSeconds } from '../base/time.js';
import type { Pair } from '../sessions/issue.js';
import type { Call } from './route.js';

/*
 * The refresh token in an HttpOnly cookie. It counts only beside the header `Retoken-Storage: cookie`, which a
 * page of another origin cannot send without a preflight. That, with SameSite, stops request forgery.
 */

const NAME = 'retoken_refresh';

type Exchange = Pick<Call<unknown, unknown>, 'ctx' | 'prefix' | 'parts'>;

function usesCookie(ctx: Context): boolean {
  return ctx.get('Retoken-Storage').toLowerCase() === 'cookie';
}

export function refreshTokenInCookie(ctx: Context): string | undefined {
  return (usesCookie(ctx) && ctx.cookies.get(NAME, { signed: false })) || undefined;
}

/** The body for a pair. If the client asks for it, the refresh token goes into the cookie instead. */
export function deliver(call: Exchange, pair: Pair): Pair | Omit<Pair, 'refresh_token'> {
  if (!usesCookie(call.ctx)) return pair;
  const { refresh_token, ...rest } = pair;
  setCookie(call, refresh_token, toSeconds(call.parts.settings.sessionTtl));
  return rest;
}

export function clearCookie(call: Exchange): void {
  setCookie(call, '', 0);
}

/** By hand, because Koa refuses a Secure cookie unless the app has been told that a proxy ends TLS. */
function setCookie({ ctx, prefix }: Exchange, value: string, maxAge: number): void {
  const secure = isLoopback(ctx) ? '' : '; Secure';
  ctx.append(
    'Set-Cookie',
    `${NAME}=${value}; Path=${prefix}/auth; Max-Age=${String(maxAge)}; HttpOnly; SameSite=Strict${secure}`,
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
