import type { Context, Middleware } from 'koa';

/* What can be seen of an app's routers, and which of its middleware is ours. */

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

export const OWN = Symbol("Retoken's own");
export type Marked = { router?: Router; [OWN]?: { router?: Router } };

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

/** The routes that a router would run for the request, or for the same with another path. */
export function routesFor(router: Router | undefined, ctx: RoutedContext, path?: string): Layer[] {
  return matching(router, ctx, path)?.filter(isRoute) ?? [];
}

/** The app may tell a router to go by another path than the request's. */
export function pathFor(router: Router, ctx: RoutedContext, path = ctx.path): string {
  return router.opts?.routerPath ?? ctx.newRouterPath ?? path;
}

export function matching(
  router: Router | undefined,
  ctx: RoutedContext,
  path = ctx.path,
): Layer[] | undefined {
  if (typeof router?.match !== 'function') return undefined;
  if (router.matchHost?.(ctx.host) === false) return [];
  return router.match(pathFor(router, ctx, path), ctx.method)?.pathAndMethod;
}
