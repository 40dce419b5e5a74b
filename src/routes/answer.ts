import type { Context } from 'koa';
import { RetokenError } from '../base/errors.js';
import type { Settings } from '../config/schema.js';
import {
  BEARER,
  bodyOfError,
  type Header,
  headersOfError,
  NO_STORE,
  type ResponseHeaders,
} from '../guard/headers.js';
import type { Core } from '../sessions/core.js';
import type { Answer } from './exchange.js';
import { locationAfterForm } from './form-redirects.js';
import type { Dialect, Exchange, Route, RouteParts } from './route.js';

/* A result or a failure, in its route's dialect. */

/** A refusal for which RFC 6749 has a code of its own. */
export class OAuthError extends RetokenError {
  readonly oauthCode: 'invalid_client' | 'unsupported_grant_type';

  constructor(oauthCode: OAuthError['oauthCode'], { code, message }: RetokenError) {
    super(code, message);
    this.oauthCode = oauthCode;
  }
}

export function isWrapped(settings: Settings, dialect: Dialect): boolean {
  return settings.envelope && (dialect === 'auth' || dialect === 'admin');
}

/** `headers` are the handler's, which may name another type or allow caching. */
export function successOf({ settings }: Core, route: Route, data: unknown, headers: Header[]): Answer {
  const { status = 200, response, dialect } = route;
  if (typeof response === 'string') headers.unshift(['Content-Type', `${response}; charset=utf-8`]);
  if (!headers.some(([name]) => name === 'Cache-Control')) headers.push(NO_STORE);
  if (status === 204 || status === 303) return { status, headers };
  return {
    status,
    headers,
    body: isWrapped(settings, dialect) ? { code: status, message: 'ok', data } : data,
  };
}

/** No form of this site has sent such a request, so there is no page to go back to. */
const FROM_NO_FORM = ['cross_site', 'method_not_allowed', 'insufficient_scope'];

/** Every failure of a route ends here. The details of an unexpected one go to the log alone. */
export function failureOf(
  { settings, log, guard }: RouteParts,
  { path, dialect }: { path?: string; dialect: Dialect },
  { ctx, headers: earlier }: Pick<Exchange, 'ctx' | 'headers'>,
  thrown: unknown,
): Answer {
  const error =
    thrown instanceof RetokenError
      ? thrown
      : new RetokenError('internal_error', 'Something went wrong here.');
  if (error !== thrown) {
    log.error({ error: thrown, path, at: framesOf(thrown) }, 'A request failed.');
  } else if (error.code === 'unavailable' && error.cause) {
    log.warn({ error, path }, 'A request could not be served.');
  }
  if (dialect === 'form' && !FROM_NO_FORM.includes(error.code))
    return { status: 303, headers: [...earlier, locationAfterForm(ctx, settings, error), NO_STORE] };
  const { status, message } = error;
  const schemes = dialect === 'auth' ? guard.schemesFor(ctx.req) : BEARER;
  const headers = [...earlier, ...headersOfError(error, schemes)];
  if (dialect === 'oauth') return asOAuthError(ctx, error, headers);
  const data = bodyOfError(error);
  return { status, headers, body: isWrapped(settings, dialect) ? { code: status, message, data } : data };
}

function framesOf(error: unknown): string[] | undefined {
  return error instanceof Error ? error.stack?.match(/(?<=^ +at ).*/gm)?.slice(0, 5) : undefined;
}

/** As RFC 6749, section 5.2, asks. */
function asOAuthError(ctx: Context, error: RetokenError, headers: ResponseHeaders): Answer {
  const body = {
    ...bodyOfError(error),
    error: error instanceof OAuthError ? error.oauthCode : error.code,
    error_description: error.message.replace(/[^ -~]|["\\]/g, ''),
  };
  if (error.code === 'invalid_grant')
    return { status: 400, headers: headers.filter(([name]) => name !== 'WWW-Authenticate'), body };
  if (error.status === 401 && /^Basic /i.test(ctx.get('Authorization')))
    return { status: 401, headers: [...headers, ['WWW-Authenticate', 'Basic realm="retoken"']], body };
  return { status: error.status, headers, body };
}
