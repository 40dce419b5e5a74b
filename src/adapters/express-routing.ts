import type { Server } from 'node:http';
import type { Request } from 'express';
import type { Routing } from '../guard/host.js';
import { wholePathOf } from '../guard/request.js';

/** An app, a router, a route or one of their layers. */
interface Part {
  stack?: Part[];
  handle?: Part;
  route?: Part;
  name?: string;
  caseSensitive?: boolean;
  strict?: boolean;
  parent?: Part;
  router?: Part;
  _router?: Part;
}

/** An app's own router. In Express 4, reading `router` throws. */
const routerOf = (part: Part): Part | undefined => ('lazyrouter' in part ? part._router : part.router);

/** An app that is mounted on a router has no `parent`, so only the server leads to what is above it. A mock request may have no socket. */
function topAppsOf({ socket }: { socket?: object }): Part[] {
  return (socket as { server?: Server } | undefined)?.server?.listeners('request') ?? [];
}

/** Each router has its own rules, and any of them may get the request. So the strictest count. */
export function routingOf(req: Request): Routing {
  const apps = new Set([req.app as unknown as Part]);
  for (const { parent } of apps) if (parent) apps.add(parent);
  const found = new Set([...apps, ...topAppsOf(req)]);
  for (const each of found)
    for (const part of [...(each.stack ?? []), each.handle, each.route, routerOf(each)])
      if (part) found.add(part);
  const parts = [...found];
  // Express keeps a sub-app, and so its rules, out of sight. Only those that the request is in are known.
  const hasHiddenApp = parts.filter(({ handle }) => handle?.name === 'mounted_app').length >= apps.size;
  return {
    path: wholePathOf(req, req.path),
    isCaseSensitive: hasHiddenApp || parts.some(({ caseSensitive }) => caseSensitive),
    isStrict: hasHiddenApp || parts.some(({ strict }) => strict),
  };
}
