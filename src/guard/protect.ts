import { z } from 'zod';
import { hasCode, RetokenError } from '../base/errors.js';
import { optionsObject, parseInput } from '../base/input.js';
import type { User } from '../tokens/presented.js';
import { audiencesSchema, warnOfUnsetAudience } from '../trust/claims.js';
import { type Exception, exceptionMatcher } from './except.js';
import { noteFinding } from './findings.js';
import { countRefusal, type Guard, isRefusal } from './guard.js';
import { announcing, type Header } from './headers.js';
import type { Host } from './host.js';
import type { AnyRequest } from './request.js';
import { type Decision, type Step, stopFor } from './step.js';

export interface ProtectOptions<Context> {
  /** Where no token is needed. A good one still sets the user, and a bad one is ignored. */
  except?: Exception<Context> | readonly Exception<Context>[];
  /** The same, for every path. */
  optional?: boolean;
  /** The audience, or audiences, to accept instead of the default. */
  audience?: string | readonly string[];
}

export const protectOptionsSchema = optionsObject({
  except: z
    .preprocess(
      (except) => [except ?? []].flat(),
      z.array(
        z.custom<Exception<object>>(
          (entry) => ['string', 'function'].includes(typeof entry) || entry instanceof RegExp,
          'must be a path, a regular expression or a function',
        ),
      ),
    )
    .default([]),
  optional: z.boolean().default(false),
  audience: audiencesSchema.optional(),
});

export function protectStep<C extends object>(
  guard: Guard,
  host: Host<C>,
  options: ProtectOptions<C> = {},
): Step<C> {
  const { except, optional, audience } = parseInput(
    protectOptionsSchema,
    options,
    'protect()',
    'invalid_setting',
  );
  warnOfUnsetAudience(guard.warnOnce, options, 'protect()');
  const isExcepted = exceptionMatcher(host, except);
  // A browser's cache outlasts a logout, and would give one user's answer to the next. What `getToken` reads is not
  // known until it has found a token, and a guest's answer must vary too.
  const varying: Header[] = [['Vary', guard.settings.header + (guard.options.getToken ? ', Cookie' : '')]];

  async function withoutUser(context: C, error: unknown): Promise<Decision> {
    // `onVerified`, or an earlier `protect()` with another audience, may have left one.
    if (!hasCode(error, 'token_missing')) host.setUser(context, undefined);
    if (!(error instanceof RetokenError)) throw error;
    countRefusal(guard, error);
    if (!isRefusal(error) || !(optional || (await isExcepted(context))))
      return stopFor(host, context, explained(error, host.requestOf(context)));
    admitAsGuest(guard, host, context, error);
    return { user: undefined };
  }

  function withUser(context: C, user: User): Decision {
    noteFinding(guard, context, user);
    return { user };
  }

  return (context) => {
    host.keepHeaders(context, varying);
    try {
      const user = guard.signIn(host, context, audience);
      if (!(user instanceof Promise)) return withUser(context, user);
      return user.then(
        (found: User) => withUser(context, found),
        (error: unknown) => withoutUser(context, error),
      );
    } catch (error) {
      return withoutUser(context, error);
    }
  };
}

/** No token would help a client that is trying to get one. */
function explained(error: RetokenError, { url = '' }: AnyRequest): RetokenError {
  if (error.code !== 'token_missing' || !/^[^?]*\/auth\/(login|register|refresh)\/?($|\?)/.test(url))
    return error;
  return new RetokenError(
    'token_missing',
    "This path needs an access token. If it should be one of Retoken's routes, mount routes() before protect(), " +
      'and give the client the same prefix.',
  );
}

/** Tells a client whose token did not count why, so that it can refresh. */
export function admitAsGuest<C extends object>(
  guard: Guard,
  host: Host<C>,
  context: C,
  error: RetokenError,
): void {
  noteFinding(guard, context, undefined, error);
  if (error.code === 'token_expired' || error.code === 'token_revoked')
    host.keepHeaders(context, announcing([['Token-Ignored', error.code]]));
}
