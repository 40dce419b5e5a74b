import { type IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough } from 'node:stream';
import Koa, { type Context } from 'koa';
import type { DetachedRoutes, RouteRequest, RouteResponse } from '../adapters/internals.js';
import { RetokenError } from '../base/errors.js';
import { sendError } from './answer.js';
import { FOREIGN_CONTEXT } from './host.js';
import type { RouteParts } from './route.js';
import type { MountedRoutes } from './router.js';

/** The routes as a Koa app of their own, whose response another framework sends. */
export function detach(parts: RouteParts, { middleware, paths, serves }: MountedRoutes): DetachedRoutes {
  const app = new Koa();

  async function answer({ req, context, inner }: RouteRequest): Promise<RouteResponse> {
    const standIn = inner && standInFor(req, inner);
    const request = standIn ?? req;
    const ctx = Object.assign(app.createContext(request, new ServerResponse(request)), {
      [FOREIGN_CONTEXT]: context,
    }) as Context;
    const notFound = new RetokenError('not_found', 'There is no such route.');
    await middleware(ctx, () => Promise.resolve(sendError(parts, ctx, '', notFound)));
    // So that the connection can be used again.
    standIn?.resume();
    return responseIn(ctx);
  }
  return { paths, serves, answer };
}

/** The request as a router that strips its mount point would pass it on. */
function standInFor(
  req: IncomingMessage,
  { path, body }: NonNullable<RouteRequest['inner']>,
): IncomingMessage {
  const stream = new PassThrough().on('error', () => undefined);
  if (body) body.on('error', (error) => stream.destroy(error)).pipe(stream);
  else stream.end();
  const { method, headers, socket, httpVersionMajor, url = '' } = req;
  const { originalUrl = url } = req as { originalUrl?: string };
  const query = /\?.*/.exec(url)?.[0] ?? '';
  return Object.assign(stream, {
    method,
    headers,
    socket,
    httpVersionMajor,
    url: path + query,
    originalUrl,
  }) as unknown as IncomingMessage;
}

/** The usual spelling of the headers that `mergeHeaders` treats apart. Node keeps names in lower case. */
const capitalised = (name: string): string => name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());

function responseIn({ res, status, body }: Context): RouteResponse {
  res.removeHeader('Content-Length');
  // Runs the listeners that add their headers last.
  res.writeHead(status);
  const { 'set-cookie': cookies = [], ...headers } = res.getHeaders();
  const isRaw = typeof body === 'string' || Buffer.isBuffer(body);
  return {
    status,
    headers: Object.fromEntries(
      Object.entries(headers).map(([name, value]) => [capitalised(name), String(value)]),
    ),
    cookies: [cookies].flat().map(String),
    body: body === undefined || body === null ? undefined : Buffer.from(isRaw ? body : JSON.stringify(body)),
  };
}
