import type { RouterContext } from '@koa/router';
import type { Middleware } from 'koa';
import type { Log } from '../base/log.js';

/** One debug line for each request. It names the route, never the path or query, into which tokens get pasted. */
export function logRequests(log: Log): Middleware {
  return async (ctx, next) => {
    const startedAt = performance.now();
    await next();
    const { method, status, routerPath } = ctx as unknown as RouterContext;
    log.debug(
      { method, route: routerPath, status, ms: Math.round(performance.now() - startedAt) },
      'request',
    );
  };
}
