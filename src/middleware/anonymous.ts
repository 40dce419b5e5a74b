import type { Middleware, Next } from 'koa';
import { type Log, warningOnce } from '../base/log.js';
import {
  aheadInApp,
  fixedDepth,
  isRoute,
  isUnseen,
  type Layer,
  placeInRouter,
  type RoutedContext,
  type Stop,
} from './ahead.js';
import { climbs } from './except.js';

const REACHED = Symbol('reached an open route');
type Visit = RoutedContext & { [REACHED]?: true };

/** Takes a request that has no user to its open route. Resolves to false if it is to be refused after all. */
export type Passage = (next: Next) => Promise<boolean>;

function openRoute(ctx: Visit, next: Next): Promise<unknown> {
  ctx[REACHED] = true;
  return next();
}

/** Opens the route on which it is declared: `router.get('/', allowAnonymous(), home)`. */
export function allowAnonymous(): Middleware {
  return openRoute;
}

const isOpen = ({ stack }: Layer): boolean => stack.includes(openRoute);
const layersIn = (stops: Stop[]): Layer[] => stops.flatMap(({ layers = [] }) => layers);

/** Returns the function that decides, before anything has run, whether a request may go on from `protector`. */
export function passageFinder(protector: Middleware, log: Log): (ctx: Visit) => Passage | undefined {
  const warn = warningOnce(log);

  function staysClosed({ path }: Layer, why: string, fields?: object): undefined {
    warn({ route: String(path), ...fields }, `A route with allowAnonymous() needs a token ${why}`);
    return undefined;
  }

  return (ctx) => {
    if (climbs(ctx.path)) return undefined;
    const stops = aheadInApp(ctx, protector);
    const place = placeInRouter(ctx, protector);
    // One protect() may stand both in a router and in the app. Which of them is asking cannot be told, so both count.
    const ahead = [...(place?.ahead ?? []), ...layersIn(stops ?? [])];
    const open = ahead.filter(isOpen);
    if (!open[0]) return undefined;

    // A handler may pass the request on, so every route that matches must be open.
    const closed = [...(place?.behind ?? []), ...ahead].find((layer) => isRoute(layer) && !isOpen(layer));
    if (closed) {
      const fields = { protectedRoute: String(closed.path) };
      return staysClosed(open[0], 'where a protected route matches too. Open it with except.', fields);
    }

    // Unseen code may serve any path, so it runs only for a route that claims a narrower part of the app than it does.
    const unseenDepth = Math.max(1, ...ahead.filter(isUnseen).map(fixedDepth));
    if (open.some((route) => fixedDepth(route) >= unseenDepth)) return (next) => pastUnseen(ctx, next);

    if (!stops) {
      if (!ahead.some(isUnseen)) return (next) => next().then(() => true);
    } else {
      const end = stops.findIndex(({ layers }) => layers?.some(isUnseen) ?? true);
      const seen = end === -1 ? stops : stops.slice(0, end);
      if (layersIn(seen).some(isOpen)) return () => throughOnly(ctx, seen, end === -1);
    }
    return staysClosed(
      open[0],
      'where its path could be that of other middleware. Put that before protect(), or open the paths with except.',
    );
  };
}

/**
 * As `except` would, with one more line of defence: what something on the way reads out in the route's place, as a
 * file server might, is withheld. A write has been carried out by then, and a 401 would say that it was not.
 */
async function pastUnseen(ctx: Visit, next: Next): Promise<boolean> {
  const headers = ctx.res.getHeaders();
  await next();
  const isAnswered = ctx.status >= 400 || ctx.headerSent || ctx.respond === false;
  if (ctx[REACHED] ?? (isAnswered || !['GET', 'HEAD'].includes(ctx.method))) return true;
  for (const name of ctx.res.getHeaderNames()) {
    if (!(name in headers) && !/^(access-control-|vary$)/.test(name)) ctx.remove(name);
  }
  return false;
}

/** Runs these stops in place of the rest of the app, so that not even a handler that calls `next` gets further. */
async function throughOnly(ctx: Visit, stops: Stop[], isAll: boolean): Promise<boolean> {
  let wentOn = false;
  async function runFrom(index: number): Promise<void> {
    const stop = stops[index];
    if (stop) await stop.run(ctx, () => runFrom(index + 1));
    else wentOn = !isAll;
  }
  await runFrom(0);
  return !wentOn || ctx.status !== 404 || ctx.body !== undefined;
}
