import type { RetokenError } from '../base/errors.js';
import { optionsObject, parseInput } from '../base/input.js';
import { settingError } from '../config/settings.js';
import { warnOfUnsetAudience } from '../trust/claims.js';
import type { Guard } from './guard.js';
import { mergeHeaders, targetOf } from './headers.js';
import type { Accepted, Host } from './host.js';
import type { User } from './options.js';
import { type ProtectOptions, protectOptionsSchema, protectStep } from './protect.js';
import { type AnyRequest, wholePathOf } from './request.js';
import { type Requirement, requirementSchema, requireStep } from './require.js';
import { answerStop } from './step.js';

/** The options of `protect()` and of `require()`. */
export type CheckOptions<Request> = ProtectOptions<Request> & Requirement;

/** `headers` is what the response must carry. */
export interface Admitted<Custom extends object = object> {
  ok: true;
  user: User<Custom>;
  /** The token that `user` comes from: after a renewal, the new one. */
  token: string;
  headers: Record<string, string>;
}

/** A request that has no user, where it needs none. */
export interface AdmittedGuest {
  ok: true;
  user: undefined;
  token: undefined;
  headers: Record<string, string>;
}

export interface Refused {
  ok: false;
  status: number;
  headers: Record<string, string>;
  /** To be sent as JSON. A CORS preflight gets the status 204, and has none. */
  body: unknown;
  error: RetokenError;
}

export type Verdict<Custom extends object = object> = Admitted<Custom> | Refused;

const optionsSchema = optionsObject({ ...protectOptionsSchema.shape, ...requirementSchema.shape });

/** `protect()` and `require()`, for a server with no framework. */
export async function checkRequest<R extends AnyRequest>(
  guard: Guard,
  request: R,
  options?: CheckOptions<R>,
): Promise<Verdict | AdmittedGuest> {
  if (typeof (request as Partial<AnyRequest> | undefined)?.headers !== 'object')
    throw settingError(
      "check() takes Node's IncomingMessage or a fetch Request. For a token alone, use verify().",
    );
  const { except, optional, audience, ...requirement } = parseInput(
    optionsSchema,
    options ?? {},
    'check()',
    'invalid_setting',
  );

  const headers: Record<string, string> = {};
  let accepted: Accepted | undefined;
  let status = 0;
  const host: Host<R> = {
    requestOf: () => request,
    pathOf,
    userOf: () => accepted?.claims,
    setUser: (_, token) => (accepted = token),
    keepHeaders: (_, added) => mergeHeaders(targetOf(headers), added),
    startRefusal(_, code, added) {
      status = code;
      host.keepHeaders(request, added);
    },
  };

  // The schema has turned it into milliseconds.
  const wanted = { ...requirement, ...(requirement.maxAge !== undefined && { maxAge: options?.maxAge }) };
  warnOfUnsetAudience(guard.warnOnce, options, 'check()');
  const meets = Object.keys(wanted).length > 0 && requireStep(guard, host, wanted);
  let decision = await protectStep(guard, host, { except, optional, ...(audience && { audience }) })(request);
  if (meets && !decision.error) decision = await meets(request);
  if (!decision.error) return { ok: true, user: accepted?.claims, token: accepted?.text, headers } as Verdict;

  const body = await answerStop(guard, host, request, decision);
  if (body !== undefined) headers['Content-Type'] = 'application/json; charset=utf-8';
  return { ok: false, status, headers, body, error: decision.error };
}

/** Nothing tells how the app routes. So a path must be spelt exactly, and mean the same to `new URL()`. */
function pathOf(request: AnyRequest): string | undefined {
  const { url = '' } = request;
  const [path = ''] = url.replace(/^https?:\/\/[^/?#\\]+/, '').split(/[?#]/);
  const isPlain = URL.parse(url, 'http://localhost')?.pathname === path;
  return isPlain ? wholePathOf(request, path) : undefined;
}
