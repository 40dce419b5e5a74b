import type { Request } from 'express';
import type { Routing } from '../guard/host.js';

/** A router, a route or one of their layers. */
interface Part {
  stack?: Part[];
  handle?: Part;
  route?: Part;
  name?: string;
  caseSensitive?: boolean;
  strict?: boolean;
}

/** Each router has its own rules, and any of them may get the request. So the strictest count. */
export function routingOf(req: Request): Routing {
  const app = req.app as unknown as { _router?: Part; router: Part };
  const found = new Set([app._router ?? app.router]);
  for (const { stack = [], handle, route } of found)
    for (const part of [...stack, handle, route]) if (part) found.add(part);
  const parts = [...found];
  // Express keeps a sub-app, and so its rules, out of sight.
  const hasSubApp = parts.some(({ name }) => name === 'mounted_app');
  return {
    path: wholePathOf(req),
    isCaseSensitive: hasSubApp || parts.some(({ caseSensitive }) => caseSensitive),
    isStrict: hasSubApp || parts.some(({ strict }) => strict),
  };
}

/** A mount point hides slashes: `/api` and `/api/` both give the path `/`. The URL as it came has them, unless it was rewritten. */
function wholePathOf({ baseUrl, path, originalUrl }: Request): string {
  if (!baseUrl) return path;
  const [original = ''] = originalUrl.replace(/^\w+:\/\/[^/]*/, '').split(/[?#]/, 1);
  const segments = (each: string): string => each.split('/').filter(Boolean).join('/');
  return segments(original) === segments(baseUrl + path) ? original : baseUrl + path;
}
