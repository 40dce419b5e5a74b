import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { PassThrough } from 'node:stream';
import Koa, { type Context } from 'koa';
import { type Log, warningOnce } from '../base/log.js';
import type { Origin } from '../changes/commit.js';
import type { Settings } from '../config/schema.js';
import { type Visit, VISITS } from '../guard/visit.js';
import { plainAddress, plainUserAgent } from '../sessions/issue/device.js';
import type { RouteRequest } from './exchange.js';
import type { Exchange } from './route.js';

/** Returns the function that gives a request of any framework a Koa context, through which the routes read it. */
export function exchangeOpener(): (request: RouteRequest) => Exchange {
  const app = new Koa();
  return ({ req, context, inner, koa }) => {
    if (koa) return { ctx: context as Context, headers: [], host: koa, context };
    const request = inner ? standInFor(req, inner) : req;
    const visit: Visit = { request, context, headers: [] };
    // It has no response, since an answer is a value.
    const ctx = app.createContext(request, undefined as unknown as ServerResponse) as Context;
    return { ctx, headers: visit.headers, host: VISITS, context: visit };
  };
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

/** What the app's routers have taken off the front of the path, such as `/api` in `mount('/api', …)`. */
export function mountPathOf(ctx: Context): string {
  const { originalUrl = ctx.originalUrl } = ctx.req as { originalUrl?: string };
  if (originalUrl === ctx.url) return '';
  const [whole = ''] = originalUrl.replace(/^https?:\/\/[^/]*/i, '').split('?', 1);
  const mount = whole.startsWith('/') && whole.endsWith(ctx.path) ? whole.slice(0, -ctx.path.length) : '';
  // The client has written it, and it goes into a cookie's attributes.
  return mount
    .replace(/\/+$/, '')
    .replace(
      /[^\w/.~%@:!$&'()*+,=-]/g,
      (character) => `%${Buffer.from(character, 'latin1').toString('hex')}`,
    );
}

/** Returns the function that tells where a request came from, given the number of proxies in front. */
export function clientReader(
  { trustProxy: proxies, naming }: Settings,
  log: Log,
): (ctx: Context) => Omit<Origin, 'actor'> {
  const warn = warningOnce(log);

  function ipOf(ctx: Context): string | undefined {
    const forwarded = ctx.get('X-Forwarded-For');
    if (forwarded !== '' && proxies > 0) {
      // Each proxy appends what it saw. Whatever stands further left was written by the client.
      const hop = forwarded.split(',').slice(-proxies)[0]?.trim() ?? '';
      const address = plainAddress(hop);
      if (address) return address;
    } else if (forwarded !== '') {
      warn(
        {},
        `X-Forwarded-For is ignored. Behind a proxy, set ${naming.nameOf('trustProxy')}, or all clients share one login limit.`,
      );
    }
    return plainAddress(ctx.socket.remoteAddress ?? '');
  }

  return (ctx) => ({
    ip: ipOf(ctx),
    userAgent: plainUserAgent(ctx.get('User-Agent')),
    isGone: hangUpOf(ctx.socket),
  });
}

/** The stand-in socket of a test tool or a serverless host has read nothing, and may be destroyed once the body is read. */
function hangUpOf(socket: Socket): (() => boolean) | undefined {
  return socket.bytesRead > 0 ? () => socket.destroyed : undefined;
}
