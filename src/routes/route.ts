import type { Context } from 'koa';
import type { z } from 'zod';
import type { LoginParts } from '../accounts/login.js';
import type { Origin } from '../changes/commit.js';
import type { Guard } from '../guard/guard.js';
import type { User } from '../guard/options.js';
import type { Renewals } from '../sessions/check/renewals.js';
import type { Core } from '../sessions/core.js';

/** What the routes work with. Its guard accepts only tokens that this service issued. */
export interface RouteParts extends Core, LoginParts {
  guard: Guard;
  renewals: Renewals;
}

/**
 * Who may call a route.
 * - `optional`: anyone; the handler judges an access token itself, if one comes
 * - `token`: an access token, which the handler judges itself, and answers with a new one
 * - `user`: an access token, renewed as on any protected route
 * - `admin`: the service key, or an access token with the role `retoken:admin`
 * - `service`: the service key only
 * - `read`: the read key or the service key
 * - `client`: the same, also as an OAuth client's secret
 * - `verifier`: the verifier key only
 */
export type Access =
  'public' | 'optional' | 'token' | 'user' | 'admin' | 'service' | 'read' | 'client' | 'verifier';

export interface Call<Body, Query> {
  parts: RouteParts;
  ctx: Context;
  /** What stands before the route's own path: where the app has mounted the routes, and their `prefix`. */
  prefix: string;
  params: Record<string, string | undefined>;
  body: Body;
  query: Query;
  origin: Origin;
}

/** A route as data. The schemas that check its requests also describe it. */
export interface Route<Body = unknown, Query = unknown> {
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE' | 'ALL';
  path: string;
  summary: string;
  access: Access;
  /** The request headers that the handler reads. */
  headers?: ('Idempotency-Key' | 'Retoken-Storage')[];
  body?: z.ZodType<Body>;
  query?: z.ZodType<Query>;
  status: 200 | 201 | 204;
  /** The schema of a JSON response, or the media type of any other. */
  response?: z.ZodType | string;
  /** The headers that the handler sets, each with its meaning. */
  responseHeaders?: Record<string, string>;
  /** Gives the response's body. */
  handle(call: Call<Body, Query>): unknown;
}

/** Ties a handler's types to its route's schemas. */
export function route<Body, Query>(definition: Route<Body, Query>): Route {
  return definition;
}

/** The caller's claims, on a route with `user` access. */
export function userOf(ctx: Context): User & { sid: string } {
  return ctx.state.user as User & { sid: string };
}
