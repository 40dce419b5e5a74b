import { z } from 'zod';
import type { RetokenError } from '../base/errors.js';
import { callback } from '../base/input.js';
import type { Awaitable } from '../config/hooks.js';
import type { User } from '../tokens/presented.js';

/** The options that shape `protect()` and `require()`. `Context` is the framework's request or context. */
export interface GuardOptions<Custom extends object, Context> {
  /** Named rules for `require({policy})`. Only `true` allows. */
  policies?: Record<string, (user: User<Custom>, ctx: Context) => Awaitable<boolean>>;
  /** Finds the token somewhere else. `undefined` falls back to the header. */
  getToken?: (ctx: Context) => Awaitable<string | null | undefined>;
  /** Runs for each accepted token. Returning `false` or an `Error` refuses the request with 403. */
  onVerified?: (user: User<Custom>, ctx: Context) => unknown;
  /** Observes each refusal. */
  onRejected?: (error: RetokenError, ctx: Context) => unknown;
  /** The body of a 401 or 403 from `protect()` and `require()`. */
  errorBody?: (error: RetokenError, ctx: Context) => unknown;
  /** Turns on `currentUser()`. */
  ambientUser?: boolean;
}

type Hooks = GuardOptions<object, object>;

export const guardOptionsShape = {
  policies: z.record(z.string(), callback<NonNullable<Hooks['policies']>[string]>()).optional(),
  getToken: callback<Hooks['getToken']>().optional(),
  onVerified: callback<Hooks['onVerified']>().optional(),
  onRejected: callback<Hooks['onRejected']>().optional(),
  errorBody: callback<Hooks['errorBody']>().optional(),
  ambientUser: z.boolean().optional(),
};
