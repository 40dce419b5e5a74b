import type { ServerResponse } from 'node:http';
import onHeaders from 'on-headers';
import { mergeHeaders, type ResponseHeaders } from '../guard/headers.js';

/** Sets headers just as they leave, because a handler may replace them and an error handler may clear them. */
export function keepHeaders(res: ServerResponse | undefined, headers: ResponseHeaders): void {
  // A WebSocket's context has no response.
  if (!res) return;
  // At once too, for middleware that would otherwise cache the response.
  if (headers['Cache-Control'] && !res.headersSent) mergeHeaders(res, headers);

  onHeaders(res, () => mergeHeaders(res, headers));
  const writeHead = res.writeHead.bind(res) as (...args: unknown[]) => ServerResponse;
  // on-headers would drop the headers of `writeHead(200, undefined, headers)`, which is how some proxies call it.
  res.writeHead = (status: number, reason?: unknown, given?: unknown) =>
    typeof reason === 'string' ? writeHead(status, reason, given) : writeHead(status, given ?? reason);
}
