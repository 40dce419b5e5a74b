import type { Middleware } from 'koa';
import { optionsObject, parseInput } from '../base/input.js';
import type { Awaitable } from '../config/hooks.js';
import { audiencesSchema } from '../trust/claims.js';
import type { ForeignTokens } from '../trust/foreign.js';
import type { Check, Guard } from './guard.js';
import type { AuthState, User } from './options.js';
import { protect, type ProtectOptions } from './protect.js';
import { type Requirement, requireOf } from './require.js';
import { cleanToken, tokenMissing } from './token-source.js';

/** What it takes to check tokens, with or without a database. */
export interface Protection<Custom extends object = object> {
  /** With `optional`, a request may go on with no user. */
  protect(options: ProtectOptions & { optional: true }): Middleware<Partial<AuthState<Custom>>>;
  /** Checks the access token, renews it when due, and sets `ctx.state.user` and `ctx.state.token`. */
  protect(options?: ProtectOptions): Middleware<AuthState<Custom>>;
  /** Goes after `protect()`. Answers 401 without a user, and 403 to one who does not meet the requirement. */
  require(requirement?: Requirement): Middleware<AuthState<Custom>>;
  /** The claims of a token that is good now, for WebSockets and jobs. It never renews, and allows no grace. */
  verify(accessToken: string, options?: Pick<ProtectOptions, 'audience'>): Promise<User<Custom>>;
}

const verifyOptionsSchema = optionsObject({ audience: audiencesSchema.optional() });

/** `examine` is the guard's check without its renewal. */
export function createProtection(
  guard: Guard,
  examine: (text: string, audiences: readonly string[] | undefined) => Awaitable<User>,
): Protection {
  return {
    protect: (options?: ProtectOptions) => protect(guard, options),
    require: (requirement) => requireOf(guard, requirement),
    async verify(accessToken, options = {}) {
      const { audience } = parseInput(verifyOptionsSchema, options, 'verify()');
      const text = cleanToken(String(accessToken));
      if (text === undefined) throw tokenMissing(guard.settings);
      return examine(text, audience);
    },
  };
}

/** A foreign token is never renewed: the request goes on with the one that came. */
export function foreignCheck(foreign: ForeignTokens): Check {
  return (text, audiences) => {
    const checked = foreign.check(text, audiences);
    return checked instanceof Promise
      ? checked.then((claims) => ({ text, claims }))
      : { text, claims: checked };
  };
}
