import type { IncomingMessage, ServerResponse } from 'node:http';
import vary from 'vary';
import { beforeHeaders } from './response.js';

/**
 * Tells caches that the response depends on these request headers. A browser's cache outlasts a logout, and would
 * otherwise give one user's answer to the next. It is done as the headers leave, since a handler may replace `Vary`.
 */
export function varyWith(res: ServerResponse, fields: string): void {
  beforeHeaders(res, () => (res.hasHeader('Vary') ? vary(res, fields) : void res.setHeader('Vary', fields)));
}

/** What a response varies with when the app's hook has found its token: `*` if the request does not show where. */
export function fieldsHolding({ url, headers }: IncomingMessage, token: string): string | undefined {
  // A cache keeps each URL apart in any case.
  if (url?.includes(token)) return undefined;
  const names = Object.keys(headers).filter(
    (name) => !name.startsWith(':') && headers[name]?.includes(token),
  );
  return names.length > 0 ? names.join(', ') : '*';
}
