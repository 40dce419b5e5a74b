import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { refuseSurplus } from '../base/arguments.js';
import { settingError } from '../config/settings.js';
import type { Guard } from '../guard/guard.js';
import type { ResponseHeaders } from '../guard/headers.js';

/* What an adapter gets from `createRetoken` or `createVerifier`. */

export const ROUTE_GROUPS = ['auth', 'admin', 'oauth', 'well-known', 'client'] as const;

export interface RoutesOptions {
  /** Goes before every path: `/api` gives `/api/auth/login`. */
  prefix?: string;
  /** The groups of routes to serve, instead of all. */
  only?: readonly (typeof ROUTE_GROUPS)[number][];
  /** Adds Swagger UI at `/docs`, and the OpenAPI document at `/openapi.json`. */
  docs?: boolean;
}

/** A request for one of Retoken's routes. */
export interface RouteRequest {
  req: IncomingMessage;
  /** What the app's hooks get. */
  context: object;
  /** For a framework that leaves `req` as it came: the path below the mount point, and the body. */
  inner?: { path: string; body: Readable | undefined };
}

export interface RouteResponse {
  status: number;
  headers: ResponseHeaders;
  cookies: string[];
  body: Buffer<ArrayBuffer> | undefined;
}

/** The routes, for another framework. They send nothing, so that its own hooks see each response. */
export interface DetachedRoutes {
  paths: string[];
  serves(path: string): boolean;
  answer(request: RouteRequest): Promise<RouteResponse>;
}

export interface Internals {
  guard: Guard;
  routes: (options?: RoutesOptions) => DetachedRoutes;
}

export const INTERNALS = Symbol.for('retoken.internals');

/** `given` is the adapter's arguments. */
export function internalsOf(caller: string, given: unknown[]): Internals {
  refuseSurplus(caller, 1, given);
  const [auth] = given;
  const found = (auth as { [INTERNALS]?: Internals } | undefined)?.[INTERNALS];
  if (found) return found;
  throw settingError(
    `${caller}() takes what createRetoken() or createVerifier() resolves to.${auth instanceof Promise ? ' Await it first.' : ''}`,
  );
}

/** The path without its first `count` segments. */
export function below(path: string, count: number): string {
  return `/${path
    .split('/')
    .slice(count + 1)
    .join('/')}`;
}
