import type { Context, Middleware, Next } from 'koa';
import { climbs } from './except.js';

/** The part of @koa/router that is used here. The app may have any version of it, or koa-router. */
interface Router {
  opts?: { routerPath?: string };
  matchHost?(host: string): boolean;
  match(path: string, method: string): { pathAndMethod: Layer[] };
}

interface Layer {
  path: string | RegExp;
  /** Empty for what `router.use` added. */
  methods: string[];
  stack: unknown[];
}

const REACHED = Symbol('reached an open route');
type RoutedContext = Context & { router?: Router; newRouterPath?: string; [REACHED]?: true };

function openRoute(ctx: object, next: Next): Promise<unknown> {
  Object.assign(ctx, { [REACHED]: true });
  return next();
}

/** Opens the one route on which it is declared, as `except` would: `router.get('/', allowAnonymous(), home)`. */
export function allowAnonymous(): Middleware {
  return openRoute;
}

/**
 * The routes that the request can reach from `protector`, by whether they are open. Gives none if it cannot tell
 * where `protector` stands: inside koa-mount or koa-compose, the app's routers are not the ones that come next.
 */
export function routesAhead(ctx: RoutedContext, protector: unknown): { open: Layer[]; closed: Layer[] } {
  const mounted = ctx.app.middleware as unknown[];
  const position = mounted.indexOf(protector);
  const layers =
    position === -1
      ? layersOf(ctx.router, ctx)
      : mounted.slice(position + 1).flatMap((later) => layersOf((later as { router?: Router }).router, ctx));
  const isPlaced = position !== -1 || layers.some(({ stack }) => stack.includes(protector));

  const routes = isPlaced && !climbs(ctx.path) ? layers.filter(({ methods }) => methods.length > 0) : [];
  return {
    open: routes.filter(({ stack }) => stack.includes(openRoute)),
    closed: routes.filter(({ stack }) => !stack.includes(openRoute)),
  };
}

function layersOf(router: Router | undefined, ctx: RoutedContext): Layer[] {
  if (typeof router?.match !== 'function' || router.matchHost?.(ctx.host) === false) return [];
  return router.match(router.opts?.routerPath ?? ctx.newRouterPath ?? ctx.path, ctx.method).pathAndMethod;
}

/**
 * Lets the request go on to its open route. If something on the way answers it instead, as a file server might,
 * that answer is taken back and the result is false. Its refusals stand.
 */
export async function reachesOpenRoute(ctx: RoutedContext, goOn: () => Promise<unknown>): Promise<boolean> {
  const headers = ctx.res.getHeaders();
  await goOn();
  if (ctx[REACHED] ?? (ctx.status >= 400 || ctx.headerSent)) return true;
  for (const name of ctx.res.getHeaderNames()) {
    if (!(name in headers) && !/^(access-control-|vary$)/.test(name)) ctx.remove(name);
  }
  return false;
}
