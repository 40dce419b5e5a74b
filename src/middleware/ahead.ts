import type { Context, Middleware } from 'koa';

/* What a request would meet after `protect()`, as far as the app's routers can tell before any of it has run. */

/** The part of @koa/router that is used here. The app may have any version of it, or koa-router. */
interface Router {
  opts?: { routerPath?: string };
  matchHost?(host: string): boolean;
  match(path: string, method: string): { pathAndMethod: Layer[] };
}

export interface Layer {
  path: string | RegExp;
  /** Empty for what `router.use` added. */
  methods: string[];
  stack: unknown[];
}

export type RoutedContext = Context & { router?: Router; newRouterPath?: string };

/** One middleware of the app, with its layers that match the request. Without `layers` it could do anything. */
export interface Stop {
  run: Middleware;
  layers: Layer[] | undefined;
}

const OWN = Symbol("Retoken's own");
type Marked = { router?: Router; [OWN]?: { router?: Router } };

/** Declares that a middleware of ours serves the routes of `router`, if it has one, and nothing else. */
export function declareOwn(middleware: Middleware, router?: Router): Middleware {
  return Object.assign(middleware, { [OWN]: { router } });
}

export function isRoute({ methods }: Layer): boolean {
  return methods.length > 0;
}

/** What `router.use` added, other than a guard of ours. */
export function isUnseen(layer: Layer): boolean {
  return !isRoute(layer) && layer.stack.some((middleware) => !(middleware as Marked)[OWN]);
}

/** The app's middleware after `protector`. `undefined` if it is not in the app's list, as inside koa-compose. */
export function aheadInApp(ctx: RoutedContext, protector: Middleware): Stop[] | undefined {
  const mounted = ctx.app.middleware as Middleware[];
  const position = mounted.indexOf(protector);
  if (position === -1) return undefined;
  return mounted.slice(position + 1).map((run) => {
    const { router, [OWN]: own } = run as Marked;
    return { run, layers: own ? (layersOf(own.router, ctx) ?? []) : layersOf(router, ctx) };
  });
}

/** The matching layers of the request's router, round `protector`. `undefined` if it is in none of them. */
export function placeInRouter(
  ctx: RoutedContext,
  protector: Middleware,
): { behind: Layer[]; ahead: Layer[] } | undefined {
  const layers = layersOf(ctx.router, ctx) ?? [];
  const position = layers.findIndex(({ stack }) => stack.includes(protector));
  return position === -1 ? undefined : { behind: layers.slice(0, position), ahead: layers.slice(position) };
}

function layersOf(router: Router | undefined, ctx: RoutedContext): Layer[] | undefined {
  if (typeof router?.match !== 'function') return undefined;
  if (router.matchHost?.(ctx.host) === false) return [];
  return router.match(router.opts?.routerPath ?? ctx.newRouterPath ?? ctx.path, ctx.method).pathAndMethod;
}

/** How many whole segments at the start of a layer's path are plain text: 1 for `/docs/:page`, 0 for `/:page`. */
export function fixedDepth({ path }: Layer): number {
  if (path === '/') return 1;
  if (typeof path === 'string') return path.match(/\/[^/:*?+!\\()[\]{}]+(?=$|\/|\{\/)/gy)?.length ?? 0;
  return /^\^\\\/[\w-]+(\$|\\\/(?![?*{]))[^|]*$/.test(path.source) ? 1 : 0;
}
