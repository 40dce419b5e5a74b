import type { Log } from '../../base/log.js';
import { type RoutedContext, type Router, routersOf } from './routers.js';
import { cover } from './skipped.js';
import { stopIfLedAstray } from './spelling.js';

const ROUTER = Symbol('router');
type Visit = RoutedContext & { [ROUTER]?: Router };

/** Returns the function that, from its first request in an app, has each of that app's routers looked at before it runs. */
export function routerWatch(warn: Log['warn']): (ctx: RoutedContext) => void {
  let watched: unknown;
  return (ctx) => {
    if (ctx.app === watched) return;
    watched = ctx.app;
    for (const router of routersOf(ctx)) cover(router, warn);
    // A mock context has no app, and a framework on top of Koa may have its own use for the name.
    const { context } = (ctx.app ?? {}) as { context?: object };
    if (!context || 'router' in context) return;
    // koa-mount and koa-compose hide a router until it gets a request. It then names itself, before it runs any layer.
    Object.defineProperty(context, 'router', {
      configurable: true,
      get(this: Visit) {
        return this[ROUTER];
      },
      set(this: Visit, router: Router | undefined) {
        this[ROUTER] = router;
        if (!router) return;
        cover(router, warn);
        stopIfLedAstray(router, this);
      },
    });
  };
}
