import type { IncomingMessage } from 'node:http';
import type { Routes } from '../routes/exchange.js';
import { below, mountDepthOf } from './internals.js';

/* Behind a pattern such as `/api/*path`, `app.use` takes the whole path off a request, and `app.all` takes nothing. */

type Routed = IncomingMessage & { baseUrl?: string; params?: Record<string, string | string[] | undefined> };

/** If the request is for one of the routes, gives it the URL that it would have below a plain mount point. */
export function enterWildcard(routes: Routes, req: Routed): boolean {
  const rest = wildcardOf(req);
  if (!rest) return false;
  const [, path = '', query = ''] = /^([^?]*)(.*)$/s.exec(req.url ?? '') ?? [];
  const whole = ((req.baseUrl ?? '') + path).replace(/\/$/, '');
  const segments = whole.split('/').slice(1);
  const depth = segments.length - rest.split('/').length;
  const found = below(whole, depth) === `/${rest}` ? mountDepthOf(routes, whole, depth) : undefined;
  if (found === undefined) return false;
  req.url = below(whole, found) + query;
  req.baseUrl = ['', ...segments.slice(0, found)].join('/');
  return true;
}

/** What the pattern's last wildcard has matched. Express 5 gives a list of segments, and Express 4 gives text under a number. */
function wildcardOf({ params }: Routed): string | undefined {
  let found;
  for (const name in params) if (Array.isArray(params[name]) || /^\d/.test(name)) found = params[name];
  return found === undefined
    ? undefined
    : [found]
        .flat()
        .join('/')
        .replace(/^\/|\/$/g, '');
}
