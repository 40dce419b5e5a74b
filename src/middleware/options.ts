import type { Context } from 'koa';
import type { RetokenError } from '../base/errors.js';
import { callback } from '../base/input.js';
import type { Awaitable } from '../config/hooks.js';
import { z } from 'zod';

/** The claims of an accepted token, with the app's own claims as `Custom`. */
export type User<Custom extends object = object> = Readonly<Custom> & {
  readonly sub: string;
  readonly name: string;
  readonly roles: readonly string[];
  readonly [claim: string]: unknown;
};

/** What `protect()` puts on `ctx.state`. */
export interface AuthState<Custom extends object = object> {
  user: User<Custom>;
  /** The token that `user` comes from: after a renewal, the new one. */
  token: string;
}

/** The options that shape `protect()` and `require()`. */
export interface GuardOptions<Custom extends object = object> {
  /** Named rules for `require({policy})`. Only `true` allows. */
  policies?: Record<string, (user: User<Custom>, ctx: Context) => Awaitable<boolean>>;
  /** Finds the token somewhere else. `undefined` falls back to the header. */
  getToken?: (ctx: Context) => Awaitable<string | null | undefined>;
  /** Runs for each accepted token. Returning `false` refuses the request with 403. */
  onVerified?: (user: User<Custom>, ctx: Context) => unknown;
  /** Observes each refusal. */
  onRejected?: (error: RetokenError, ctx: Context) => unknown;
  /** The body of a 401 or 403 from `protect()` and `require()`. */
  errorBody?: (error: RetokenError, ctx: Context) => unknown;
  /** Turns on `currentUser()`. */
  ambientUser?: boolean;
}

export const guardOptionsShape = {
  policies: z.record(z.string(), callback<NonNullable<GuardOptions['policies']>[string]>()).optional(),
  getToken: callback<GuardOptions['getToken']>().optional(),
  onVerified: callback<GuardOptions['onVerified']>().optional(),
  onRejected: callback<GuardOptions['onRejected']>().optional(),
  errorBody: callback<GuardOptions['errorBody']>().optional(),
  ambientUser: z.boolean().optional(),
};
