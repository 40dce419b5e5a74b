import type { Middleware, Next } from 'koa';
import { pathToRegexp } from 'path-to-regexp';
import type { Log } from '../../base/log.js';
import { isOpen } from './open-routes/anonymous.js';
import {
  declareOwn,
  isGuard,
  isRoute,
  type Layer,
  pathFor,
  type RoutedContext,
  type Router,
  routesFor,
} from './routers.js';

/*
 * For several ordinary ways to write `router.use`, @koa/router skips the middleware and still runs the route. So each layer
 * after a guard of ours gets a backstop, which runs that guard if it was meant for the request and the router has not.
 */

const COVERED = Symbol('layers covered');
const MADE_UP = Symbol('guards made up for');
type Visit = RoutedContext & { matched?: Layer[]; [MADE_UP]?: Set<Layer> };

/** A guard that was given to `router.use`, and the paths that it was meant for. */
interface Used {
  layer: Layer;
  scope: RegExp | undefined;
}

/** What the versions of the router add to the path of a `use`, for all that is below it. */
const AND_BELOW = /(\{\/\*rest\}|\(\?:\\\/\|\$\)|\(\[\^\/\]\*\)|\(\.\*\))$/;

export function cover(router: Router & { [COVERED]?: number }, warn: Log['warn']): void {
  const { stack, [COVERED]: done = 0 } = router;
  if (!Array.isArray(stack) || stack.length === done) return;
  router[COVERED] = stack.length;

  let hasWarned = false;
  function report({ path }: Layer): void {
    if (hasWarned) return;
    hasWarned = true;
    warn(
      { route: String(path) },
      'For some requests to this route, its router skips the protect() or require() given to router.use(). Retoken runs that ' +
        'guard all the same, but no other middleware that is skipped. Move it to each route, or to app.use() before the router.',
    );
  }

  let guards: Used[] = [];
  for (const [index, layer] of stack.entries()) {
    if (!isLayer(layer)) continue;
    if (index >= done && guards.length > 0) {
      // Not in place: several layers may share one array.
      layer.stack = [backstop(router, guards, () => report(layer)), ...layer.stack];
      const examples = isRoute(layer) && !hasWarned ? examplesOf(layer) : [];
      if (examples.some((path) => guards.some((used) => skips(router, used, path, used.layer.match(path)))))
        report(layer);
    }
    if (!isRoute(layer) && layer.stack.some(isGuard)) guards = [...guards, { layer, scope: scopeOf(layer) }];
  }
}

/** An exclusive router runs only one of the layers that match. */
function skips({ exclusive }: Router, { scope }: Used, path: string, hasMatched: boolean): boolean {
  return hasMatched ? !!exclusive : !!scope?.test(path);
}

function backstop(router: Router, guards: Used[], report: () => void): Middleware {
  return declareOwn(function runSkippedGuards(ctx: Visit, next: Next): unknown {
    const path = pathFor(router, ctx);
    const skipped = guards
      .filter((used) =>
        skips(router, used, path, ctx.matched?.includes(used.layer) ?? used.layer.match(path)),
      )
      .map(({ layer }) => layer)
      .filter((layer) => !ctx[MADE_UP]?.has(layer));
    if (skipped.length === 0 || isMarkedOpen(router, ctx)) return next();

    report();
    ctx[MADE_UP] = new Set([...(ctx[MADE_UP] ?? []), ...skipped]);
    const chain = skipped.flatMap(({ stack }) => stack.filter(isGuard) as Middleware[]);
    const runFrom = async (index: number): Promise<unknown> =>
      (await (chain[index] ? chain[index](ctx, () => runFrom(index + 1)) : next())) as unknown;
    return runFrom(0);
  }, router);
}

function isMarkedOpen(router: Router, ctx: Visit): boolean {
  const routes = routesFor(router, ctx);
  return routes.length > 0 && routes.every(isOpen);
}

/** Other packages have routers with a `stack` too. */
function isLayer(layer: Partial<Layer> | null): layer is Layer {
  return !!layer?.methods && !!layer.stack && !!layer.match;
}

/** All that is below the path of a `use`, in any letter case, and whatever slashes it has too many or too few. */
function scopeOf({ path }: Layer): RegExp | undefined {
  if (path instanceof RegExp) return new RegExp(path, `${path.flags.replace(/[giy]/g, '')}i`);
  if (typeof path !== 'string') return undefined;
  const start = path
    .replace(AND_BELOW, '')
    .replace(/\/+|^(?=\w)/g, '/')
    .replace(/\/$/, '');
  try {
    return pathToRegexp(start, { end: false }).regexp;
  } catch {
    // In the syntax of an older router.
    return undefined;
  }
}

/** A route matches its own path, since `:id` is as good a value as any. */
function examplesOf(route: Layer): string[] {
  const path = String(route.path);
  return [...new Set([path.replace(/[{(].*/, ''), path.replace(/[{}]/g, '')])]
    .flatMap((each) => [each, each.toUpperCase()])
    .filter((each) => route.match(each));
}
