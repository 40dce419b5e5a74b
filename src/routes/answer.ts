import type { Context } from 'koa';
import { RetokenError } from '../base/errors.js';
import type { Settings } from '../config/schema.js';
import { bodyOfError, type ErrorBody, headersOfError } from '../guard/headers.js';
import { FEED_PATH } from '../revocation/feed/protocol.js';
import type { Core } from '../sessions/core.js';
import { ROUTES_HOST } from './host.js';
import { KEY_PLACE } from './keys.js';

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

/** A refusal for which RFC 6749 has a code of its own. It arises only under `/oauth`. */
export class OAuthError extends RetokenError {
  readonly oauthCode: 'invalid_client' | 'unsupported_grant_type';

  constructor(oauthCode: OAuthError['oauthCode'], { code, message }: RetokenError) {
    super(code, message);
    this.oauthCode = oauthCode;
  }
}

/** Makes a prepared error into the one that RFC 6749, section 5.2, asks for. */
export function asOAuthError(ctx: Context, error: RetokenError): ErrorBody {
  if (error.code === 'invalid_grant') {
    ctx.status = 400;
    ctx.remove('WWW-Authenticate');
  } else if (error.status === 401 && /^Basic /i.test(ctx.get('Authorization'))) {
    ctx.set('WWW-Authenticate', 'Basic realm="retoken"');
  }
  return {
    error: error instanceof OAuthError ? error.oauthCode : error.code,
    error_description: error.message.replace(/[^ -~]|["\\]/g, ''),
    ...(error.superseded && { superseded: error.superseded }),
  };
}
