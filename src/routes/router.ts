import { Router, type RouterContext } from '@koa/router';
import type { Context, Middleware } from 'koa';
import { z } from 'zod';
import { type DetachedRoutes, ROUTE_GROUPS, type RoutesOptions } from '../adapters/internals.js';
import { refuseOthers } from '../adapters/koa/host.js';
import { routerWatch } from '../adapters/koa/router-watch.js';
import { declareOwn } from '../adapters/koa/routers.js';
import { RetokenError } from '../base/errors.js';
import { line, oneOrMany, optionsObject, parseInput } from '../base/input.js';
import { isPreflight } from '../guard/request.js';
import { authorize } from './access.js';
import { sendError, sendResult } from './answer.js';
import { readBody } from './body/read.js';
import { clientReader } from './client.js';
import { corsFor } from './cors.js';
import { withDocs } from './docs/routes.js';
import { adminUserRoutes } from './endpoints/admin-users.js';
import { adminRoutes } from './endpoints/admin.js';
import { authRoutes } from './endpoints/auth.js';
import { browserClientRoute } from './endpoints/browser-client.js';
import { feedRoutes } from './endpoints/feed.js';
import { oauthRoutes } from './endpoints/oauth.js';
import { DISCOVERY_PATH, discoveryPathFor, wellKnownRoutes } from './endpoints/well-known.js';
import { mountPathOf } from './host.js';
import type { Route, RouteParts } from './route.js';

type Group = (typeof ROUTE_GROUPS)[number];

/** The routes of the library. The service adds its own. */
export function routesOf(parts: RouteParts, only: readonly Group[] = ROUTE_GROUPS): Route[] {
  const groups: Record<Group, readonly Route[]> = {
    auth: [...authRoutes, ...feedRoutes(parts)],
    admin: [...adminRoutes, ...adminUserRoutes],
    oauth: oauthRoutes,
    'well-known': wellKnownRoutes,
    client: [browserClientRoute],
  };
  return ROUTE_GROUPS.flatMap((group) => (only.includes(group) ? groups[group] : []));
}

const optionsSchema = optionsObject({
  prefix: z
    .string()
    .regex(/^(\/[\w.~-]+)*\/?$/, 'must be a plain path, such as /api')
    .transform((prefix) => prefix.replace(/\/$/, ''))
    .default(''),
  only: oneOrMany(z.enum(ROUTE_GROUPS, `must be among ${ROUTE_GROUPS.join(', ')}`))
    .refine((groups) => groups.length > 0, 'must not be empty')
    .optional(),
  docs: z.boolean().default(false),
});
const paramsSchema = z.record(z.string(), line(255));

export interface MountedRoutes extends Pick<DetachedRoutes, 'paths' | 'serves'> {
  /** Any request that is not for one of them passes through untouched. */
  middleware: Middleware;
}

/** What `routes(options)` serves. */
export function mountChosen(parts: RouteParts, options: RoutesOptions = {}): MountedRoutes {
  const { prefix, only, docs } = parseInput(optionsSchema, options, 'routes()', 'invalid_setting');
  const routes = routesOf(parts, only);
  return mountRoutes(parts, docs ? withDocs(routes) : routes, prefix);
}

export function mountRoutes(parts: RouteParts, routes: readonly Route[], prefix = ''): MountedRoutes {
  const clientOf = clientReader(parts.settings, parts.log);
  const cors = corsFor(parts.settings);

  async function run(route: Route, ctx: RouterContext): Promise<unknown> {
    const actor = await authorize(parts, route.access, ctx);
    return route.handle({
      parts,
      ctx,
      prefix: mountPathOf(ctx) + prefix,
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

  const paths = new Set(routes.map((route) => route.path));
  for (const path of paths) mount(path);
  const discoveryPath = discoveryPathFor(parts.accessTokens.issuer);
  if (discoveryPath && paths.has(DISCOVERY_PATH)) mount(DISCOVERY_PATH, discoveryPath);

  // In an app, most requests are for its own routes. One test spares them a try at each of ours.
  const dispatch = router.routes() as Middleware;
  const starts = new Set(router.stack.map(({ path }) => String(path).split('/')[1]?.toLowerCase()));
  const mayServe = (path: string): boolean => starts.has(path.split('/', 2)[1]?.toLowerCase());
  const watchRouters = routerWatch(parts.guard.warnOnce);
  return {
    paths: router.stack.map(({ path }) => String(path)),
    serves: (path) => mayServe(path) && router.match(path, 'GET').route,
    middleware: declareOwn(function retokenRoutes(ctx, next): unknown {
      refuseOthers(ctx, next);
      watchRouters(ctx);
      return mayServe(ctx.path) ? dispatch(ctx, next) : next();
    }, router),
  };
}

function answerOtherMethod(ctx: Context, choices: Route[]): void {
  const allowed = choices.flatMap(({ method }) => (method === 'GET' ? [method, 'HEAD'] : method)).join(', ');
  ctx.set('Allow', allowed);
  if (!isPreflight(ctx.req)) throw new RetokenError('method_not_allowed', `This route takes ${allowed}.`);
  ctx.status = 204;
}
