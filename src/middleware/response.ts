import type { ServerResponse } from 'node:http';
import type { Context } from 'koa';
import onHeaders from 'on-headers';
import type { RetokenError } from '../base/errors.js';

export interface ErrorBody {
  error: string;
  error_description: string;
  superseded?: number;
}

const IGNORED_HEADER = 'Token-Ignored';

/** Sets the status and headers that go with an error, and gives its standard body. */
export function prepareError(ctx: Context, error: RetokenError, scheme: string): ErrorBody {
  ctx.status = error.status;
  ctx.set('Cache-Control', 'no-store');
  const announce = (name: string, value: string): void => {
    ctx.set(name, value);
    expose(ctx.res, name);
  };
  if (error.status === 401) announce('WWW-Authenticate', challengeOf(error, scheme || 'Bearer'));
  if (error.code === 'token_expired') announce('Token-Expired', 'true');
  if (error.status === 429 || error.status === 503) announce('Retry-After', String(error.retryAfter ?? 1));
  const { code, message, superseded } = error;
  return { error: code, error_description: message, ...(superseded && { superseded }) };
}

/** Tells a client that is served as a guest why its token did not count, so that it can refresh. */
export function sendIgnored(res: ServerResponse | undefined, { code }: RetokenError): void {
  if (!res || (code !== 'token_expired' && code !== 'token_revoked')) return;
  beforeHeaders(res, () => {
    res.setHeader(IGNORED_HEADER, code);
    forbidStoring(res);
    expose(res, IGNORED_HEADER);
  });
}

/** RFC 6750, section 3: a request that had no token gets no error code, and a description has a narrow alphabet. */
function challengeOf({ code, message }: RetokenError, scheme: string): string {
  if (code === 'token_missing' || !code.startsWith('token_')) return `${scheme} realm="retoken"`;
  const description = message.replace(/[^\x20\x21\x23-\x5b\x5d-\x7e]/g, '');
  return `${scheme} realm="retoken", error="invalid_token", error_description="${description}"`;
}

/**
 * Sends a renewed token. The headers are set again just as they leave, because a handler may replace them and
 * Koa's error handler clears them.
 */
export function sendRenewal(res: ServerResponse, header: string, token: string): void {
  function set(): void {
    res.setHeader(header, token);
    forbidStoring(res);
    expose(res, header);
  }
  set();
  beforeHeaders(res, set);
}

function forbidStoring(res: ServerResponse): void {
  res.setHeader('Cache-Control', 'no-store');
  // These would let a CDN or nginx store the response in spite of Cache-Control.
  for (const name of ['CDN-Cache-Control', 'Surrogate-Control', 'X-Accel-Expires']) res.removeHeader(name);
}

/** A WebSocket's context has no response, and then there are no headers to send. */
export function beforeHeaders(res: ServerResponse | undefined, listener: () => void): void {
  if (!res) return;
  onHeaders(res, listener);
  const writeHead = res.writeHead.bind(res) as (...args: unknown[]) => ServerResponse;
  // on-headers would drop the headers of `writeHead(200, undefined, headers)`, which is how some proxies call it.
  res.writeHead = (status: number, reason?: unknown, headers?: unknown) =>
    typeof reason === 'string' ? writeHead(status, reason, headers) : writeHead(status, headers ?? reason);
}

function expose(res: ServerResponse, header: string): void {
  const exposed = String(res.getHeader('Access-Control-Expose-Headers') ?? '')
    .split(',')
    .map((name) => name.trim())
    .filter(Boolean);
  if (exposed.some((name) => name.toLowerCase() === header.toLowerCase())) return;
  res.setHeader('Access-Control-Expose-Headers', [...exposed, header].join(', '));
}
