import Koa from 'koa';
import { RetokenError } from '../base/errors.js';
import type { Assembly } from '../retoken.js';
import { sendError } from '../routes/answer.js';
import { mountRoutes, ROUTES } from '../routes/router.js';
import { healthRoutes } from './health.js';

/** The stand-alone service: the library's routes, and the few that only a service needs. `pages` is the demo. */
export function createApp({ retoken, parts }: Assembly, pages?: Koa.Middleware): Koa {
  const app = new Koa();
  // Routes answer their own failures, so what arrives here is a client that went away.
  app.on('error', (error: unknown) => parts.log.debug({ error }, 'A connection failed.'));
  retoken.on('*', (event) => {
    const level = event.type === 'theft_detected' ? 'warn' : 'info';
    parts.log[level]({ ...event, at: undefined, type: undefined }, event.type);
  });

  app.use(mountRoutes(parts, [...ROUTES, ...healthRoutes]));
  if (pages) app.use(pages);
  app.use((ctx) => sendError(parts, ctx, ctx.path, new RetokenError('not_found', 'There is no such route.')));
  return app;
}
