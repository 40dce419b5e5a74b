import type { Context, Middleware } from 'koa';

/* What a request would meet after `protect()`, as far as the app's routers can tell before any of it has run. */

/** The part of @koa/router that is used here. The app may have any version of it, or koa-router. */
export interface Router {
  opts?: { routerPath?: string };
  exclusive?: boolean;
  stack?: Layer[];
  matchHost?(host: string): boolean;
  match(path: string, method: string): { pathAndMethod?: Layer[] } | undefined;
  allowedMethods?(): unknown;
}

export interface Layer {
  path: string | RegExp;
  /** Empty for what `router.use` added. */
  methods: string[];
  stack: unknown[];
  regexp?: RegExp;
  match(path: string): boolean;
}

export type RoutedContext = Context & { router?: Router; newRouterPath?: string; mountPath?: string };

/** Where a `protect()` stands: among the matching layers of a router, or before the rest of the app's middleware. */
export type Place = { behind: Layer[]; ahead: Layer[] } | { rest: Middleware[] };

const OWN = Symbol("Retoken's own");
type Marked = { router?: Router; [OWN]?: { router?: Router } };

/** Declares that a middleware of ours serves the routes of `router`, if it has one, and nothing else. */
export function declareOwn(middleware: Middleware, router?: Router): Middleware {
  return Object.assign(middleware, { [OWN]: { router } });
}

/** Whether it is a `protect()` or a `require()`. */
export function isGuard(middleware: unknown): boolean {
  const own = (middleware as Marked)[OWN];
  return !!own && !own.router;
}

/** The routers that can be seen: the one that is running, and those among the app's middleware. A mock context has no app. */
export function routersOf(ctx: Partial<RoutedContext>): Router[] {
  return [ctx, ...((ctx.app?.middleware ?? []) as Marked[])].flatMap(({ router }) => router ?? []);
}

export function isRoute({ methods }: Layer): boolean {
  return methods.length > 0;
}

/** What `router.use` added, other than a guard of ours. */
export function isUnseen(layer: Layer): boolean {
  return !isRoute(layer) && layer.stack.some((middleware) => !(middleware as Marked)[OWN]);
}

/**
 * Returns the function that tells where `protector` stands, or gives `undefined` where that is hidden, as inside
 * koa-compose. It may stand in several places. A request meets them in order, so each call gives the next.
 */
export function placeFinder(protector: Middleware): (ctx: RoutedContext) => Place | undefined {
  const passed = new WeakMap<RoutedContext, Map<unknown, number>>();

  return (ctx) => {
    const positions = passed.get(ctx) ?? new Map<unknown, number>();
    passed.set(ctx, positions);
    function nextIn(owner: unknown, stacks: unknown[][]): number {
      const last = positions.get(owner) ?? -1;
      const position = stacks.findIndex((stack, index) => index > last && stack.includes(protector));
      positions.set(owner, Math.max(last, position));
      return position;
    }

    const layers = matching(ctx.router, ctx) ?? [];
    // A router runs none of its layers unless one of them is a route.
    const inRouter = nextIn(ctx.router, layers.some(isRoute) ? layers.map(({ stack }) => stack) : []);
    if (inRouter !== -1) return { behind: layers.slice(0, inRouter), ahead: layers.slice(inRouter) };

    // Inside koa-mount the path is not the one that the app's routers will see.
    if (ctx.mountPath !== undefined && ctx.url !== ctx.originalUrl) return undefined;
    const mounted = ctx.app.middleware as Middleware[];
    const inApp = nextIn(
      ctx.app,
      mounted.map((middleware) => [middleware]),
    );
    return inApp === -1 ? undefined : { rest: mounted.slice(inApp + 1) };
  };
}

/** The layers of one of the app's middleware that match the request as it is now. `undefined` if it could do anything. */
export function layersOf(middleware: Middleware, ctx: RoutedContext): Layer[] | undefined {
  const { router, [OWN]: own } = middleware as Marked;
  if (own) return matching(own.router, ctx) ?? [];
  return matching(router, ctx) ?? (isAllowedMethods(middleware, ctx) ? [] : undefined);
}

/** The routes that a router would run for the request, or for the same with another path. */
export function routesFor(router: Router | undefined, ctx: RoutedContext, path?: string): Layer[] {
  return matching(router, ctx, path)?.filter(isRoute) ?? [];
}

/** The app may tell a router to go by another path than the request's. */
export function pathFor(router: Router, ctx: RoutedContext, path = ctx.path): string {
  return router.opts?.routerPath ?? ctx.newRouterPath ?? path;
}

function matching(router: Router | undefined, ctx: RoutedContext, path = ctx.path): Layer[] | undefined {
  if (typeof router?.match !== 'function') return undefined;
  if (router.matchHost?.(ctx.host) === false) return [];
  return router.match(pathFor(router, ctx, path), ctx.method)?.pathAndMethod;
}

/** It serves nothing, and carries no mark. So it is known by being the very code that one of the app's routers gives. */
function isAllowedMethods(middleware: Middleware, ctx: RoutedContext): boolean {
  const code = String(middleware);
  return (
    !code.includes('[native code]') &&
    (ctx.app.middleware as Marked[]).some(({ router }) => String(router?.allowedMethods?.()) === code)
  );
}
