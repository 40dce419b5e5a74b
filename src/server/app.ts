import type { RouterContext } from '@koa/router';
import Koa, { type Middleware } from 'koa';
import { RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Assembly } from '../retoken.js';
import { sendError } from '../routes/answer.js';
import { withDocs } from '../routes/docs/routes.js';
import { mountRoutes, routesOf } from '../routes/router.js';
import { healthRoutes } from './health.js';
import { metricsRoute } from './metrics.js';

/** The stand-alone service: the library's routes, and the few that only a service needs. `pages` is the demo. */
export function createApp({ retoken, parts }: Assembly, pages?: Koa.Middleware): Koa {
  const app = new Koa();
  // Routes answer their own failures, so what arrives here is a client that went away.
  app.on('error', (error: unknown) => parts.log.debug({ error }, 'A connection failed.'));
  retoken.on('*', (event) => {
    const level = event.type === 'theft_detected' ? 'warn' : 'info';
    parts.log[level]({ ...event, at: undefined, type: undefined }, event.type);
  });

  if (['debug', 'trace'].includes(parts.settings.logLevel)) app.use(logRequests(parts.log));
  const { middleware: routes } = mountRoutes(
    parts,
    withDocs([...routesOf(parts), ...healthRoutes, metricsRoute(parts)]),
  );
  app.use((ctx, next): unknown =>
    hasPath(ctx)
      ? routes(ctx, next)
      : sendError(parts, ctx, '', new RetokenError('invalid_request', "The request's target is not a URL.")),
  );
  if (pages) app.use(pages);
  app.use((ctx) => sendError(parts, ctx, ctx.path, new RetokenError('not_found', 'There is no such route.')));
  return app;
}

/** Koa throws for a target such as `http://[/`. It keeps what it has parsed, so the router does not parse again. */
function hasPath(ctx: Koa.Context): boolean {
  try {
    return typeof ctx.path === 'string';
  } catch {
    return false;
  }
}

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
