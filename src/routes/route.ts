import type { Context } from 'koa';
import type { z } from 'zod';
import type { LoginParts } from '../accounts/login.js';
import type { Origin } from '../changes/commit.js';
import type { Guard } from '../guard/guard.js';
import type { Header } from '../guard/headers.js';
import type { Host } from '../guard/host.js';
import type { ServingParts } from '../sessions/check/own.js';
import type { User } from '../tokens/presented.js';
import type { AccessClaims } from '../tokens/claims.js';

/** What the routes work with. Its guard accepts only tokens that this service issued. */
export interface RouteParts extends ServingParts, LoginParts {
  guard: Guard;
  /** The `prefix` with which the app has last asked for the routes under `/auth`. */
  authPrefix?: string;
}

/**
 * How a route words its answers.
 * - `auth`: in the envelope if that is on, and with the configured scheme in a challenge
 * - `admin`: in the envelope if that is on
 * - `oauth`: with the errors of RFC 6749
 * - `form`: with a redirect, also after a failure
 * - `plain`: just as they are
 */
export type Dialect = 'auth' | 'admin' | 'oauth' | 'form' | 'plain';

/**
 * Who may call a route.
 * - `own site`: anyone, unless a page of another site has sent the request
 * - `optional`: anyone; the handler judges an access token itself, if one comes
 * - `token`: an access token, which the handler judges itself, and answers with a new one
 * - `user`: an access token, renewed as on any protected route, or the session cookie
 * - `proxied`: the same, in the request that a proxy asks about
 * - `admin`: the service key, or an access token with the role `retoken:admin`
 * - `admin token`: only the second
 * - `service`: the service key only
 * - `read`: the read key or the service key
 * - `client`: the same, also as an OAuth client's secret
 * - `verifier`: the verifier key only
 */
export type Access =
  | 'public'
  | 'own site'
  | 'optional'
  | 'token'
  | 'user'
  | 'proxied'
  | 'admin'
  | 'admin token'
  | 'service'
  | 'read'
  | 'client'
  | 'verifier';

/** What a handler is told of its caller, where the access tells anything. */
export interface Callers {
  /** It is genuine, and has come with its proof if it needs one. Nothing else about it has been judged. */
  token: string;
  /** `user` is the token's claims too, or in Koa what `onVerified` has made of them. */
  user: { claims: AccessClaims; user: User };
  proxied: Callers['user'];
  'admin token': AccessClaims;
}

/** One request, and the headers of its answer so far. */
export interface Exchange {
  /** Only for reading the request. */
  ctx: Context;
  headers: Header[];
  /** For the guard's steps. */
  host: Host<object>;
  context: object;
}

export interface Call<Body, Query, A extends Access = Access> extends Exchange {
  parts: RouteParts;
  caller: A extends keyof Callers ? Callers[A] : undefined;
  /** What stands before the route's own path: where the app has mounted the routes, and their `prefix`. */
  prefix: string;
  params: Record<string, string | undefined>;
  body: Body;
  query: Query;
  origin: Origin;
}

/** A route as data. The schemas that check its requests also describe it. */
export interface Route<Body = unknown, Query = unknown, A extends Access = Access> {
  method: 'GET' | 'POST' | 'PATCH' | 'DELETE' | 'ALL';
  path: string;
  summary: string;
  dialect: Dialect;
  access: A;
  /** Whether `user` or `proxied` also admits someone who acts as the user. */
  admitsActor?: true;
  /** The scope with which `proxied` admits an API token. No other route takes one. */
  apiScope?(ctx: Context): unknown;
  /** The request headers that the handler reads. */
  headers?: (
    'Idempotency-Key' | 'Retoken-Storage' | 'DPoP' | 'Secure-Session-Response' | 'Sec-Secure-Session-Id'
  )[];
  body?: z.ZodType<Body>;
  query?: z.ZodType<Query>;
  /** 200, unless given. */
  status?: 201 | 204 | 303;
  /** The schema of a JSON response, or the media type of any other. */
  response?: z.ZodType | string;
  /** The headers that the handler sets, each with its meaning. */
  responseHeaders?: Record<string, string>;
  /** The page to which a guest is sent in the place of a 401, if any. */
  pageForGuest?(ctx: Context, guard: Guard): string | undefined;
  /** Gives the response's body. */
  handle(call: Call<Body, Query, A>): unknown;
}

/** Ties a handler's types to its route's schemas and access. */
export function route<Body, Query, A extends Access>(definition: Route<Body, Query, A>): Route {
  return definition;
}
