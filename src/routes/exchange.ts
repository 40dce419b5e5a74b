import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import type { Context } from 'koa';
import type { ROUTE_GROUPS } from '../config/routes-options.js';
import type { ResponseHeaders } from '../guard/headers.js';
import type { Host } from '../guard/host.js';

/* The routes, as an adapter sees them. */

export interface RoutesOptions {
  /** Goes before every path: `/api` gives `/api/auth/login`. */
  prefix?: string;
  /** The groups of routes to serve, instead of all. */
  only?: readonly (typeof ROUTE_GROUPS)[number][];
  /** Adds Swagger UI at `/docs`, and the OpenAPI document at `/openapi.json`. */
  docs?: boolean;
}

export interface RouteRequest {
  req: IncomingMessage;
  /** What the app's hooks get. */
  context: object;
  /** For a framework that leaves `req` as it came: the path below the mount point, and the body. */
  inner?: { path: string; body: Readable | undefined };
  /** Given if `context` is Koa's. The request is then read as the app's settings and middleware have left it. */
  koa?: Host<Context>;
}

export interface Answer {
  status: number;
  headers: ResponseHeaders;
  /** A value to send as JSON, or else text or bytes whose type is in `headers`. */
  body?: unknown;
}

export interface Routes {
  /** @koa/router's, which has them all. */
  router: object;
  paths: string[];
  /** `routedAs` is for an app that tells its routers to go by another path. */
  serves(path: string, routedAs?: string): boolean;
  /** It sends nothing, so that the framework's own hooks see each response. A route's failure is an answer too. */
  answer(request: RouteRequest): Promise<Answer>;
}
