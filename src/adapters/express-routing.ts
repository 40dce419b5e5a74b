import type { Server } from 'node:http';
import type { Request } from 'express';
import { isSameReach, overlooks, type Reach } from '../guard/host.js';

/** An app, a router, or some other handler. */
interface Part {
  stack?: Layer[];
  name?: string;
  caseSensitive?: boolean;
  strict?: boolean;
  parent?: Part;
  router?: Part;
  _router?: Part;
}

interface Match {
  /** What it takes off the path. */
  path?: string;
  params?: object;
}

interface Layer extends Match {
  handle: Part;
  route?: { stack: Layer[]; methods: Record<string, boolean> };
  /** Older routers give `true`, and leave the match on the layer. */
  match(path: string): Match | boolean;
}

/** Where a path may lead. */
interface Way {
  routers: Part[];
  reach: Reach;
  /** Express keeps a sub-app out of sight, unless the request is in it. */
  isHidden: boolean;
}

/** An app's own router, or a router itself. In Express 4, reading an app's `router` throws. */
const routerOf = (part: Part): Part | undefined =>
  part.stack ? part : 'lazyrouter' in part ? part._router : part.router;

export function routesAlike(req: Request, path: string, plain: string): boolean {
  const apps = new Set([req.app as unknown as Part]);
  for (const { parent } of apps) if (parent) apps.add(parent);
  const [way, plainWay] = [wayOf(req, [...apps], path), wayOf(req, [...apps], plain)];
  return (
    !way.isHidden &&
    isSameReach(way.reach, plainWay.reach) &&
    way.routers.every(({ caseSensitive, strict }) =>
      overlooks({ isCaseSensitive: caseSensitive, isStrict: strict }, path, plain),
    )
  );
}

/** An app that is mounted on a router has no `parent`, so only the server leads to what is above it. A mock request may have no socket. */
function topAppsOf({ socket }: { socket?: object }): Part[] {
  return (socket as { server?: Server } | undefined)?.server?.listeners('request') ?? [];
}

/** Follows a path as Express would if every handler passed it on. `apps` are those that the request is in, from the inside out. */
function wayOf(req: Request, apps: Part[], whole: string): Way {
  const way: Way = { routers: [], reach: [], isHidden: false };
  const methods = ['_all', req.method.toLowerCase(), ...(req.method === 'HEAD' ? ['get'] : [])];
  const pathsSeen = new Map<Part, string[]>();

  function enter(part: Part, path: string): void {
    const router = routerOf(part);
    const seen = (router && pathsSeen.get(router)) ?? [];
    if (!router?.stack || seen.includes(path)) return;
    pathsSeen.set(router, [...seen, path]);
    way.routers.push(router);

    let subApp = apps.find(({ parent }) => parent === part);
    for (const layer of router.stack) {
      const found = layer.match(path);
      if (!found) continue;
      const { path: taken = '', params = {} } = found === true ? layer : found;
      way.reach.push([
        layer,
        methods.some((method) => layer.route?.methods[method]) ? Object.values(params) : undefined,
      ]);
      const rest = path.slice(taken.length).replace(/^\/?/, '/');
      if (layer.route) for (const { handle } of layer.route.stack) enter(handle, path);
      else if (layer.handle.name !== 'mounted_app') enter(layer.handle, rest);
      else if (subApp) subApp = void enter(subApp, rest);
      else way.isHidden = true;
    }
  }

  try {
    for (const top of topAppsOf(req)) enter(top, whole);
    if (!apps.every((app) => pathsSeen.has(routerOf(app) ?? app))) enter(apps.at(-1) ?? {}, whole);
  } catch {
    // A parameter that cannot be decoded.
    way.isHidden = true;
  }
  return way;
}
