import type { Context } from 'koa';
import { RetokenError } from '../base/errors.js';
import type { Settings } from '../config/schema.js';
import { bodyOfError, headersOfError } from '../guard/headers.js';
import { FEED_PATH } from '../revocation/feed/protocol.js';
import type { Core } from '../sessions/core.js';
import { ROUTES_HOST } from './host.js';
import { KEY_PLACE } from './keys.js';
import { asOAuthError } from './oauth-error.js';

type Parts = Pick<Core, 'settings' | 'log'>;

/** `path` is the route's own, without a prefix. */
export function isWrapped(settings: Settings, path: string): boolean {
  return settings.envelope && /^\/(auth|admin)\//.test(path) && !path.startsWith(FEED_PATH);
}

export function sendResult(parts: Parts, ctx: Context, path: string, status: number, body: unknown): void {
  ctx.status = status;
  if (status !== 204)
    ctx.body = isWrapped(parts.settings, path) ? { code: status, message: 'ok', data: body } : body;
}

/** Every failure of a route ends here. The details of an unexpected one go to the log alone. */
export function sendError(parts: Parts, ctx: Context, path: string, thrown: unknown): void {
  const error =
    thrown instanceof RetokenError
      ? thrown
      : new RetokenError('internal_error', 'Something went wrong here.');
  if (error !== thrown) {
    parts.log.error({ error: thrown, path, at: framesOf(thrown) }, 'A request failed.');
  } else if (error.code === 'unavailable' && error.cause) {
    parts.log.warn({ error, path }, 'A request could not be served.');
  }
  const { scheme } = path.startsWith('/auth/') && !path.startsWith(FEED_PATH) ? parts.settings : KEY_PLACE;
  ROUTES_HOST.startRefusal(ctx, error.status, headersOfError(error, scheme));
  const body = bodyOfError(error);
  if (isWrapped(parts.settings, path)) ctx.body = { code: error.status, message: error.message, data: body };
  else ctx.body = path.startsWith('/oauth/') ? asOAuthError(ctx, error) : body;
}

function framesOf(error: unknown): string[] | undefined {
  return error instanceof Error ? error.stack?.match(/(?<=^ +at ).*/gm)?.slice(0, 5) : undefined;
}
