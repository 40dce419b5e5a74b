import type { Middleware } from 'koa';
import { isRoute, type Layer, type Marked, matching, OWN, type RoutedContext } from '../routers.js';

/* What a request would meet after `protect()`, as far as the app's routers can tell before any of it has run. */

/** Where a `protect()` stands: among the matching layers of a router, or before the rest of the app's middleware. */
export type Place = { behind: Layer[]; ahead: Layer[] } | { rest: Middleware[] };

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
  return routedBy(middleware, ctx) ?? (isAllowedMethods(middleware, ctx) ? [] : undefined);
}

/** The same, but `undefined` for whatever is neither a router nor ours, which takes long to look into. */
export function routedBy(middleware: Middleware, ctx: RoutedContext): Layer[] | undefined {
  const { router, [OWN]: own } = middleware as Marked;
  return own ? (matching(own.router, ctx) ?? []) : matching(router, ctx);
}

/** It serves nothing, and carries no mark. So it is known by being the very code that one of the app's routers gives. */
function isAllowedMethods(middleware: Middleware, ctx: RoutedContext): boolean {
  const code = String(middleware);
  return (
    !code.includes('[native code]') &&
    (ctx.app.middleware as Marked[]).some(({ router }) => String(router?.allowedMethods?.()) === code)
  );
}
