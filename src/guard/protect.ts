import { z } from 'zod';
import { hasCode, isUnauthorized, RetokenError } from '../base/errors.js';
import { optionsObject, parseInput } from '../base/input.js';
import { ProofNeeded } from '../tokens/proofs/refusals.js';
import type { User } from '../tokens/presented.js';
import { audiencesSchema, warnOfUnsetAudience } from '../trust/claims.js';
import { isForDeviceRoute, misrouted } from './device.js';
import { type Exception, exceptionMatcher } from './except.js';
import { noteFinding } from './findings.js';
import { countRefusal, type Guard, isRefusal, type Wanted } from './guard.js';
import { announcing, type Header, NO_STORE_UNLESS_SET } from './headers.js';
import { forHooks, type Host } from './host.js';
import { pageSchema, stopAndSend } from './redirect.js';
import type { AnyRequest } from './request.js';
import { turningOn } from './session-cookie.js';
import { SAFE_METHODS } from './site.js';
import { type Decision, type Step, stopFor } from './step.js';
import { tokenMissing } from './token-source.js';
import type { Awaitable } from '../config/hooks.js';
import { scopeSchema } from '../tokens/api-scope.js';

export interface ProtectOptions<Context> {
  /** Where no token is needed. A good one still sets the user, and a bad one is ignored. */
  except?: Exception<Context> | readonly Exception<Context>[];
  /** The same, for every path. */
  optional?: boolean;
  /** The audience, or audiences, to accept instead of the default. */
  audience?: string | readonly string[];
  /** The page to which a browser with no session is sent, with the way back as `?next=`. */
  loginUrl?: string;
  /** Also admits the API tokens that have this scope. A function is asked only if one has come, and may name none. */
  apiScope?: string | ((ctx: Context) => Awaitable<string | null | undefined>);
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
  loginUrl: pageSchema.optional(),
  apiScope: z
    .custom<ProtectOptions<object>['apiScope']>(
      (scope) => typeof scope === 'function' || scopeSchema.safeParse(scope).success,
      'must be one name, such as orders:read, or a function that gives one',
    )
    .optional(),
});

export function protectStep<C extends object>(
  guard: Guard,
  host: Host<C>,
  options: ProtectOptions<C> = {},
): Step<C> {
  const {
    except,
    optional,
    audience: audiences,
    loginUrl,
    apiScope,
  } = parseInput(protectOptionsSchema, options, 'protect()', 'invalid_setting');
  warnOfUnsetAudience(guard.warnOnce, options, 'protect()');
  const isExcepted = exceptionMatcher(host, except);
  // A browser's cache outlasts a logout, and would give one user's answer to the next. What `getToken` reads is not
  // known until it has found a token, and a guest's answer must vary too.
  const mayReadCookie = guard.options.getToken ?? guard.cookie;
  const varying: Header[] = [['Vary', guard.settings.header + (mayReadCookie ? ', Cookie' : '')]];
  // Or Back would show a page after the logout.
  const unstored = [...varying, NO_STORE_UNLESS_SET];

  if (loginUrl !== undefined && !mayReadCookie)
    guard.warnOnce(
      {},
      `loginUrl is given, but a page load has no bearer token, so no login will get past it. Set ${turningOn(guard.settings)}.`,
    );

  const wanted = { audiences, apiScope };
  const wantedOf = (context: C): Wanted =>
    typeof apiScope === 'function'
      ? { audiences, apiScope: () => apiScope(forHooks(host, context)) }
      : (wanted as Wanted);

  async function withoutUser(context: C, error: unknown): Promise<Decision> {
    // `onVerified`, or an earlier `protect()` with another audience, may have left one.
    if (!hasCode(error, 'token_missing')) host.setUser(context, undefined);
    if (!(error instanceof RetokenError)) throw error;
    countRefusal(guard, error);
    const request = host.requestOf(context);
    // A client that has sent a token must learn that it is time to refresh.
    const isGuest = isUnauthorized(error) && (error.code === 'token_missing' || guard.goesByCookie(request));
    const page = isGuest ? loginUrl : undefined;
    if (!isRefusal(error) || isUnprovedWrite(error, request) || !(optional || (await isExcepted(context)))) {
      const mistake = isGuest && mistakeAt(guard, request);
      return mistake ? stopFor(host, context, mistake) : stopAndSend(host, context, error, page);
    }
    admitAsGuest(guard, host, context, error, page);
    return { user: undefined };
  }

  function withUser(context: C, user: User): Decision {
    noteFinding(guard, context, user);
    return { user };
  }

  return (context) => {
    const request = host.requestOf(context);
    const byCookie = guard.goesByCookie(request);
    host.keepHeaders(context, byCookie ? unstored : varying);
    // A registration could pass as its user's, and bind a session that no renewal would then get through for.
    if (byCookie && isForDeviceRoute(request))
      return withoutUser(context, tokenMissing(guard.settings, true));
    try {
      const user = guard.signIn(host, context, wantedOf(context));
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

/**
 * Done as a guest's, it would be lost to its user, or done twice if the browser has sent it again. One with no proof at all may be a
 * logout, on its way to the routes.
 */
function isUnprovedWrite({ code }: RetokenError, { method = '' }: AnyRequest): boolean {
  return code === 'invalid_dpop_proof' && !SAFE_METHODS.includes(method);
}

/** No token would help a client that is trying to get one. */
function mistakeAt(guard: Guard, request: AnyRequest): RetokenError | undefined {
  if (guard.cookie && isForDeviceRoute(request)) {
    const error = misrouted();
    guard.warnOnce({}, error.message);
    return error;
  }
  const { url = '' } = request;
  const route = /^[^?]*\/auth\/(form\/\w+|login|register|refresh)\/?($|\?)/.exec(url)?.[1];
  if (!route) return undefined;
  const cure =
    route.startsWith('form/') && !guard.cookie
      ? `set ${turningOn(guard.settings)}.`
      : 'mount routes() before protect(), and give the client the same prefix.';
  return new RetokenError(
    'token_missing',
    `This path needs an access token. If it should be one of Retoken's routes, ${cure}`,
  );
}

/** Tells a client whose token did not count why, so that it can refresh. */
export function admitAsGuest<C extends object>(
  guard: Guard,
  host: Host<C>,
  context: C,
  error: RetokenError,
  loginUrl?: string,
): void {
  noteFinding(guard, context, undefined, error, loginUrl);
  const isStale = ['token_expired', 'token_revoked', 'invalid_dpop_proof'].includes(error.code);
  if ((isStale || error instanceof ProofNeeded) && !guard.goesByCookie(host.requestOf(context)))
    host.keepHeaders(context, announcing([['Token-Ignored', error.code]]));
}
