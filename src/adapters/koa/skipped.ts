import type { Log } from '../../base/log.js';
import { isGuard, isRoute, type Layer, type RoutedContext, type Router, routersOf } from './ahead.js';

/* For several ordinary ways to write `router.use`, @koa/router skips the middleware and still runs the route. */

const LOOKED_AT = Symbol('looked at');

/** What the versions of the router add to the path of a `use`, for all that is below it. */
const AND_BELOW = /(\{\/\*rest\}|\(\?:\\\/\|\$\)|\(\[\^\/\]\*\)|\(\.\*\))$/;

/** Returns the function that looks through the app's routers for such a guard of ours, at its first call. */
export function skippedGuardWarning(warn: Log['warn']): (ctx: RoutedContext) => void {
  let hasLooked = false;
  return (ctx) => {
    if (hasLooked) return;
    hasLooked = true;
    for (const router of routersOf(ctx)) {
      // An app may have a `protect()` on each of thousands of routes.
      if (!Array.isArray(router.stack) || LOOKED_AT in router) continue;
      Reflect.set(router, LOOKED_AT, true);
      const route = unguardedRouteIn(router);
      if (route)
        warn(
          { route: String(route.path) },
          'A request can reach this route while its router skips the protect() or require() given to router.use(). ' +
            'Move that guard to each route, or to app.use() before the router.',
        );
    }
  };
}

function unguardedRouteIn({ stack = [], exclusive }: Router): Layer | undefined {
  const guards: { guard: Layer; below: string }[] = [];
  for (const layer of stack.filter(isLayer)) {
    if (isRoute(layer)) {
      const shape = shapeOf(layer.path);
      const isSkipped = (guard: Layer): boolean =>
        examplesOf(layer).some((path) => !!exclusive || !guard.match(path));
      if (guards.some(({ guard, below }) => shape.startsWith(below) && isSkipped(guard))) return layer;
    } else if (layer.stack.some(isGuard))
      guards.push({ guard: layer, below: shapeOf(layer.path.replace(AND_BELOW, '')) });
  }
  return undefined;
}

/** Other packages have routers with a `stack` too. A regular expression does not tell what it was meant to cover. */
function isLayer(layer: Partial<Layer> | null): layer is Layer & { path: string } {
  return typeof layer?.path === 'string' && !!layer.methods && !!layer.stack && !!layer.match;
}

/** `/users/:/` for `/users/:id`, `/users//:name/` and `/users{/:id}`. */
const shapeOf = (path: string): string => `/${path}/`.replace(/[{}]|(?<=:)\w+/g, '').replace(/\/+/g, '/');

/** A route matches its own path, since `:id` is as good a value as any. */
function examplesOf(route: Layer): string[] {
  const path = String(route.path);
  return [...new Set([path.replace(/[{(].*/, ''), path.replace(/[{}]/g, '')])]
    .flatMap((each) => [each, each.toUpperCase()])
    .filter((each) => route.match(each));
}
