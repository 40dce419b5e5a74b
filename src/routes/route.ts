import type { Context } from 'koa';
import type { z } from 'zod';
import type { LoginParts } from '../accounts/login.js';
import type { Guard } from '../middleware/guard.js';
import type { User } from '../middleware/options.js';
import type { Origin } from '../revocation/commit.js';

/** What the routes work with. Its guard accepts only tokens that this service issued. */
export interface RouteParts extends LoginParts {
  guard: Guard;
}

/**
 * Who may call a route.
 * - `user`: an access token, renewed as on any protected route
 * - `admin`: the service key, or an access token with the role `retoken:admin`
 * - `service`: the service key only
 */
export type Access = 'public' | 'user' | 'admin' | 'service';

export interface Call<Body, Query> {
  parts: RouteParts;
  ctx: Context;
  /** What `routes({prefix})` was given. */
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
  body?: z.ZodType<Body>;
  query?: z.ZodType<Query>;
  status: 200 | 201 | 204;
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
