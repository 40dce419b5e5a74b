import type { Context, Middleware, Next } from 'koa';
import { z } from 'zod';
import { hasCode, RetokenError } from '../base/errors.js';
import { optionsObject, parseInput } from '../base/input.js';
import { audiencesSchema } from '../trust/claims.js';
import { declareOwn } from './ahead.js';
import { ambientUser } from './ambient.js';
import { passageFinder } from './anonymous.js';
import { type Exception, exceptionMatcher } from './except.js';
import { countRefusal, type Guard, isRefusal } from './guard.js';
import type { AuthState, User } from './options.js';
import { sendIgnored } from './response.js';
import { varyWith } from './vary.js';

export interface ProtectOptions {
  /** Where no token is needed. A good one still sets the user, and a bad one is ignored. */
  except?: Exception | readonly Exception[];
  /** The same, for every path. */
  optional?: boolean;
  /** The audience, or audiences, to accept instead of the default. */
  audience?: string | readonly string[];
}

const optionsSchema = optionsObject({
  except: z
    .preprocess(
      (except) => [except ?? []].flat(),
      z.array(
        z.custom<Exception>(
          (entry) => ['string', 'function'].includes(typeof entry) || entry instanceof RegExp,
          'must be a path, a regular expression or a function',
        ),
      ),
    )
    .default([]),
  optional: z.boolean().default(false),
  audience: audiencesSchema.optional(),
});

/** Why an open path has no user, so that `require()` further down can tell a client to refresh. */
export const IGNORED_REFUSAL = Symbol('ignored refusal');

export function protect(guard: Guard, options: ProtectOptions = {}): Middleware {
  const { except, optional, audience } = parseInput(optionsSchema, options, 'protect()', 'invalid_setting');
  const isExcepted = exceptionMatcher(except);
  const proceed = guard.options.ambientUser
    ? (user: User | undefined, next: Next) => ambientUser.run(user, next)
    : (_user: User | undefined, next: Next) => next();

  const passageFor = passageFinder(protectWithToken, guard.log);
  // What `getToken` reads is not known until it has found a token, and a guest's answer must vary too.
  const tokenHeaders = guard.settings.header + (guard.options.getToken ? ', Cookie' : '');

  async function withoutUser(ctx: Context, next: Next, error: unknown): Promise<unknown> {
    if (!hasCode(error, 'token_missing')) forgetUser(ctx);
    if (!(error instanceof RetokenError)) throw error;
    countRefusal(guard, error);

    const asGuest = (goOn: Next): Promise<unknown> => {
      Object.assign(ctx, { [IGNORED_REFUSAL]: error });
      sendIgnored(ctx.res, error);
      return proceed(undefined, goOn);
    };
    if (isRefusal(error)) {
      if (optional || (await isExcepted(ctx))) return asGuest(next);
      const passage = passageFor(ctx);
      if (passage && (await asGuest(() => passage(next)))) return;
    }
    return isPreflight(ctx) ? answerPreflight(ctx) : guard.refuse(ctx, error);
  }

  // `next` is called outside the `try`: an error from a handler is the app's, and never becomes a 401.
  function protectWithToken(ctx: Context, next: Next): Promise<unknown> {
    varyWith(ctx.res, tokenHeaders);
    let admitted;
    try {
      admitted = guard.admit(ctx, audience);
    } catch (error) {
      return withoutUser(ctx, next, error);
    }
    if (!(admitted instanceof Promise)) return proceed(admitted, next);
    return admitted.then(
      (user: User) => proceed(user, next),
      (error: unknown) => withoutUser(ctx, next, error),
    );
  }
  return declareOwn(protectWithToken);
}

/** `onVerified`, or an earlier `protect()` with another audience, may have left one. */
function forgetUser(ctx: Context): void {
  const state = ctx.state as Partial<AuthState>;
  delete state.user;
  delete state.token;
}

export function isPreflight(ctx: Context): boolean {
  return (
    ctx.method === 'OPTIONS' && ctx.get('Origin') !== '' && ctx.get('Access-Control-Request-Method') !== ''
  );
}

/**
 * Anyone can dress a request as a preflight, so it must not reach a handler. If the app has mounted its CORS
 * middleware further down, that alone is run.
 */
export async function answerPreflight(ctx: Context): Promise<void> {
  ctx.status = 204;
  await ctx.app.middleware.find(({ name }) => name === 'cors')?.(ctx, () => Promise.resolve());
}
