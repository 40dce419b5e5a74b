import { Router, type RouterContext } from '@koa/router';
import type { Context, Middleware } from 'koa';
import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { line, optionsObject, parseInput } from '../base/input.js';
import { declareOwn } from '../middleware/ahead.js';
import { isPreflight } from '../middleware/protect.js';
import { authorize } from './access.js';
import { adminUserRoutes } from './admin-users.js';
import { adminRoutes } from './admin.js';
import { sendError, sendResult } from './answer.js';
import { authRoutes } from './auth.js';
import { readBody } from './body.js';
import { browserClientRoute } from './browser-client.js';
import { clientReader } from './client.js';
import { corsFor } from './cors.js';
import { DISCOVERY_PATH, discoveryPathFor } from './discovery.js';
import { oauthRoutes } from './oauth.js';
import type { Route, RouteParts } from './route.js';
import { wellKnownRoutes } from './well-known.js';

/** The routes of the library. The service adds its own. */
export const ROUTES: readonly Route[] = [
  ...authRoutes,
  ...adminRoutes,
  ...adminUserRoutes,
  ...oauthRoutes,
  ...wellKnownRoutes,
  browserClientRoute,
];

export interface RoutesOptions {
  /** Goes before every path: `/api` gives `/api/auth/login`. */
  prefix?: string;
}

const optionsSchema = optionsObject({
  prefix: z
    .string()
    .regex(/^(\/[\w.~-]+)*\/?$/, 'must be a plain path, such as /api')
    .transform((prefix) => prefix.replace(/\/$/, ''))
    .default(''),
});
const paramsSchema = z.record(z.string(), line(255));

/** One middleware for all of `routes`. Any other request passes through untouched. */
export function mountRoutes(
  parts: RouteParts,
  routes: readonly Route[],
  options: RoutesOptions = {},
): Middleware {
  const { prefix } = parseInput(optionsSchema, options, 'routes()', 'invalid_setting');
  const clientOf = clientReader(parts.settings.trustProxy, parts.log);
  const cors = corsFor(parts.settings);

  async function run(route: Route, ctx: RouterContext): Promise<unknown> {
    const actor = await authorize(parts, route.access, ctx);
    return route.handle({
      parts,
      ctx,
      prefix,
      params: route.path.includes(':') ? parseInput(paramsSchema, ctx.params, 'The path') : {},
      query: route.query && parseInput(route.query, ctx.query, 'The query'),
      body: route.body && parseInput(route.body, await readBody(ctx), 'The body'),
      origin: { actor, ...clientOf(ctx) },
    });
  }

  async function serve(path: string, choices: Route[], ctx: RouterContext): Promise<void> {
    const method = ctx.method === 'HEAD' ? 'GET' : ctx.method;
    const route = choices.find((choice) => choice.method === method || choice.method === 'ALL');
    ctx.set('Cache-Control', 'no-store');
    try {
      if (route) sendResult(parts, ctx, path, route.status, await run(route, ctx));
      else answerOtherMethod(ctx, choices);
    } catch (error) {
      sendError(parts, ctx, path, error);
    }
  }

  const router = new Router();
  function mount(path: string, at = prefix + path): void {
    const choices = routes.filter((route) => route.path === path);
    const answer = (ctx: RouterContext) => serve(path, choices, ctx);
    // CORS answers a preflight with 204, which a proxy that asks `/auth/check` would take for a yes.
    const withCors = cors && choices.every(({ method }) => method !== 'ALL');
    router.all(at, withCors ? (ctx) => cors(ctx, () => answer(ctx)) as unknown : answer);
  }

  for (const path of new Set(routes.map((route) => route.path))) mount(path);
  const discoveryPath = discoveryPathFor(parts.accessTokens.issuer);
  if (discoveryPath) mount(DISCOVERY_PATH, discoveryPath);

  // In an app, most requests are for its own routes. One test spares them a try at each of ours.
  const dispatch = router.routes() as Middleware;
  const starts = new Set(router.stack.map(({ path }) => String(path).split('/')[1]?.toLowerCase()));
  return declareOwn(function retokenRoutes(ctx, next): unknown {
    return starts.has(ctx.path.split('/', 2)[1]?.toLowerCase()) ? dispatch(ctx, next) : next();
  }, router);
}

function answerOtherMethod(ctx: Context, choices: Route[]): void {
  const allowed = choices.flatMap(({ method }) => (method === 'GET' ? [method, 'HEAD'] : method)).join(', ');
  ctx.set('Allow', allowed);
  if (!isPreflight(ctx)) throw new RetokenError('method_not_allowed', `This route takes ${allowed}.`);
  ctx.status = 204;
}
