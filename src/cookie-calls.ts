import { z } from 'zod';
import { passwordSchema } from './accounts/credentials.js';
import { login } from './accounts/login.js';
import { withoutSurplus } from './base/arguments.js';
import { optionsObject, parseInput } from './base/input.js';
import type { Origin } from './changes/commit.js';
import { type AnyRequest, headerOf, requestIn } from './guard/request.js';
import { onlyReads, refuseIfCrossSite } from './guard/site.js';
import { deviceShape, loginSchema, originWith } from './library-calls.js';
import type { CookieCalls, CookieResult } from './library-types.js';
import { clientReader } from './routes/client.js';
import {
  type CookieChange,
  cookieOf,
  LOGOUT_SCOPES,
  signIn,
  signInAgain,
  signInAs,
  signOut,
} from './routes/cookie-session.js';
import type { RouteParts } from './routes/route.js';
import { issue, issueSchema } from './sessions/issue/vouch.js';
import { warnOfUnsetAudience } from './trust/claims.js';
import { impersonationSchema, impersonate } from './sessions/impersonate.js';

const againSchema = optionsObject({ password: passwordSchema, ...deviceShape });
const logoutSchema = optionsObject({ scope: z.enum(LOGOUT_SCOPES).default('session') });

/** `auth.cookies`. Each call applies the cross-site rule, checks its arguments, and does what its form route does. */
export function cookieCalls(parts: RouteParts): CookieCalls {
  const clientOf = clientReader(parts.settings, parts.log);

  /** Where the app vouches for the user, it may do so at a link: from an email, or on the way back from another provider. */
  function admit(name: string, given: unknown, { vouches = false } = {}): [AnyRequest, Origin] {
    cookieOf(parts);
    const request = requestIn(`cookies.${name}()`, given);
    const isLink = onlyReads(request) && headerOf(request, 'origin') === undefined;
    if (!(vouches && isLink)) refuseIfCrossSite(request, parts.settings);
    return [request, { actor: 'app', ...clientOf(request) }];
  }

  const calls: CookieCalls = {
    async login(fields, given) {
      const [request, from] = admit('login', given);
      const parsed = parseInput(loginSchema, fields, 'cookies.login()');
      const origin = originWith(from, parsed);
      return resultOf(await signIn(parts, request, (opening) => login(parts, parsed, origin, opening)));
    },
    async issue(fields, given) {
      const [request, origin] = admit('issue', given, { vouches: true });
      const parsed = parseInput(issueSchema, fields, 'cookies.issue()');
      warnOfUnsetAudience(parts.warnOnce, fields, 'cookies.issue()');
      return resultOf(await signIn(parts, request, (opening) => issue(parts, parsed, origin, opening)));
    },
    async impersonate(fields, given) {
      const [request, origin] = admit('impersonate', given);
      const parsed = parseInput(impersonationSchema, fields, 'cookies.impersonate()');
      return resultOf(
        await signInAs(parts, request, (opening) => impersonate(parts, parsed, origin, opening)),
      );
    },
    async reauthenticate(given, ...more) {
      // By the count: a body that is empty, or that nothing has parsed, must not pass for the app's word.
      const vouches = more.length === 0;
      const proof = vouches ? undefined : parseInput(againSchema, more[0] ?? {}, 'cookies.reauthenticate()');
      const [request, from] = admit('reauthenticate', given, { vouches });
      return resultOf(await signInAgain(parts, request, originWith(from, proof ?? {}), proof?.password));
    },
    async logout(given, options = {}) {
      const [request, origin] = admit('logout', given);
      const { scope } = parseInput(logoutSchema, options, 'cookies.logout()');
      return resultOf(await signOut(parts, request, origin, scope));
    },
  };
  return withoutSurplus(
    calls,
    { login: 2, issue: 2, impersonate: 2, reauthenticate: 2, logout: 2 },
    'cookies.',
  );
}

/** With pairs of its own, which the app may change. */
function resultOf<Id>({ headers, session_id }: CookieChange<Id>): CookieResult<Id> {
  return { headers: headers.map(([name, value]) => [name, value]), session_id };
}
