import type { Log } from '../../base/log.js';
import { isGuard, isRoute, type Layer, type RoutedContext, type Router, routersOf } from './ahead.js';

/* For several ordinary ways to write `router.use`, @koa/router skips the middleware and still runs the route. */

/** Returns the function that looks through the app's routers for such a guard of ours, at its first call. */
export function skippedGuardWarning(warn: Log['warn']): (ctx: RoutedContext) => void {
  let hasLooked = false;
  return (ctx) => {
    if (hasLooked) return;
    hasLooked = true;
    for (const router of routersOf(ctx)) {
      const route = unguardedRouteIn(router);
      if (route)
        warn(
          { route: String(route.path) },
          'A request can reach this route while its router skips the protect() or require() given to router.use(). ' +
            "Put that on the route itself. Or give use() the path '' or one such as '/admin', in a router that is not " +
            'exclusive and whose prefix does not end with a slash.',
        );
    }
  };
}

function unguardedRouteIn({ stack = [], opts }: Router): Layer | undefined {
  const guards: Layer[] = [];
  for (const layer of stack) {
    if (isRoute(layer)) {
      if (guards.some((guard) => getsPast(guard, layer, !!opts?.exclusive))) return layer;
    } else if (typeof layer.path === 'string' && layer.stack.some(isGuard)) guards.push(layer);
  }
  return undefined;
}

function getsPast(guard: Layer, route: Layer, isExclusive: boolean): boolean {
  const path = plainStartOf(route);
  const isMeant = partsOf(plainStartOf(guard)).every((part, index) => part === partsOf(path)[index]);
  const isSkipped = (each: string): boolean => route.match(each) && (isExclusive || !guard.match(each));
  return isMeant && [path, path.toUpperCase()].some(isSkipped);
}

/** A route matches its own path, up to the first group: `:id` is as good a value as any. */
const plainStartOf = ({ path }: Layer): string => String(path).replace(/[{(].*/, '');
const partsOf = (path: string): string[] => path.split('/').filter(Boolean);
