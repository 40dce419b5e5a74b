import type { RouterContext } from '@koa/router';
import Koa, { type Middleware } from 'koa';
import { send, serving } from '../adapters/koa/middleware.js';
import { RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Assembly } from '../retoken.js';
import { FEED_PATH } from '../revocation/feed/protocol.js';
import { failureOf } from '../routes/answer.js';
import { withDocs } from '../routes/docs/routes.js';
import type { Dialect } from '../routes/route.js';
import { mountRoutes, noSuchRoute, routesOf } from '../routes/router.js';
import { healthRoutes, metricsRoute } from './monitoring.js';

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
  const all = withDocs([...routesOf(parts), ...healthRoutes, metricsRoute(parts)]);
  const routes = serving(parts.guard, mountRoutes(parts, all));
  const refuse = (ctx: Koa.Context, dialect: Dialect, error: RetokenError): void =>
    send(ctx, failureOf(parts, { dialect }, { ctx, headers: [] }, error));
  app.use((ctx, next): unknown =>
    hasPath(ctx)
      ? routes(ctx, next)
      : refuse(ctx, 'plain', new RetokenError('invalid_request', "The request's target is not a URL.")),
  );
  if (pages) app.use(pages);
  app.use((ctx) => {
    // There is no route to name a dialect, and a client under `ENVELOPE` expects that of its neighbours.
    const isAmongWrapped = /^\/(auth|admin)\//.test(ctx.path) && !ctx.path.startsWith(FEED_PATH);
    refuse(ctx, isAmongWrapped ? 'auth' : 'plain', noSuchRoute());
  });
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
function logRequests(log: Log): Middleware {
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
