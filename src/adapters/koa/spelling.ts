import { RetokenError } from '../../base/errors.js';
import { isSameReach, type Reach } from '../../guard/host.js';
import { type RoutedContext, type Router, routersOf, routesFor } from './routers.js';

/* A guest whom `except` lets in under another spelling of an open path must meet only the routes of that path. */

const RESPELT = Symbol('respelt');
type Visit = RoutedContext & { [RESPELT]?: { path: string; plain: string } };

/** It is thrown through whatever stands between that router and `protect()`, so it has a status for an error handler. */
export class LedAstray extends RetokenError {
  constructor() {
    super('token_missing', 'This spelling of the path needs an access token.');
  }
}

function agree(routers: Router[], ctx: Visit, path: string, plain: string): boolean {
  const reachOf = (each: string): Reach =>
    routers
      .flatMap((router) => routesFor(router, ctx, each))
      .map((route) => [route, route.regexp?.exec(each)?.slice(1) ?? []]);
  return isSameReach(reachOf(path), reachOf(plain));
}

/** Asks the routers that can be seen. Any other is asked when it gets the request. */
export function routesAlike(ctx: Visit, path: string, plain: string): boolean {
  if (!agree(routersOf(ctx), ctx, path, plain)) return false;
  ctx[RESPELT] = { path, plain };
  return true;
}

export const isRespelt = (ctx: Visit): boolean => ctx[RESPELT] !== undefined;

export function stopIfLedAstray(router: Router, ctx: Visit): void {
  const { path, plain = '' } = ctx[RESPELT] ?? {};
  // koa-mount takes the start off the path. If the app has rewritten it in another way, the app has chosen the route.
  if (!path?.endsWith(ctx.path) || routesFor(router, ctx).length === 0) return;
  const mountPoint = path.slice(0, -ctx.path.length);
  if (!plain.startsWith(mountPoint) || !agree([router], ctx, ctx.path, plain.slice(mountPoint.length) || '/'))
    throw new LedAstray();
}
