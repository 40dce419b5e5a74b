import type { RetokenError } from '../base/errors.js';
import { optionsObject, parseInput } from '../base/input.js';
import type { User } from '../tokens/presented.js';
import { warnOfUnsetAudience } from '../trust/claims.js';
import type { Guard } from './guard.js';
import { AS_JSON, type HeaderTarget, mergeHeaders, type ResponseHeaders } from './headers.js';
import { perOptions } from './per-options.js';
import { type ProtectOptions, protectOptionsSchema, protectStep } from './protect.js';
import { requestIn, type RequestOrHeaders } from './request.js';
import { type Requirement, requirementSchema, requireStep } from './require.js';
import { answerStop } from './step.js';
import { type Visit, VISITS } from './visit.js';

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
  /** To be sent as JSON. A CORS preflight gets the status 204 and a redirect 303, and those have none. */
  body: unknown;
  error: RetokenError;
}

export type Verdict<Custom extends object = object> = Admitted<Custom> | Refused;

export const checkOptionsSchema = optionsObject({
  ...protectOptionsSchema.shape,
  ...requirementSchema.shape,
});

type Listed<V> = V extends unknown ? Omit<V, 'headers'> & { headers: ResponseHeaders } : never;
/** A verdict whose headers are still a list, for `mergeHeaders`. */
export type Judgement = Listed<Verdict | AdmittedGuest>;

/** `protect()` and `require()` in one call, for a server with no framework. */
export type Judge = (request: RequestOrHeaders) => Promise<Judgement>;

export function requestJudge(guard: Guard, options: CheckOptions<object>): Judge {
  const { except, optional, audience, loginUrl, apiScope, ...requirement } = parseInput(
    checkOptionsSchema,
    options,
    'check()',
    'invalid_setting',
  );
  // The schema has turned it into milliseconds.
  const wanted = { ...requirement, ...(requirement.maxAge !== undefined && { maxAge: options.maxAge }) };
  warnOfUnsetAudience(guard.warnOnce, options, 'check()');
  const meets =
    Object.values(wanted).some((value) => value !== undefined) && requireStep(guard, VISITS, wanted);
  const protect = protectStep(guard, VISITS, {
    except,
    optional,
    loginUrl,
    apiScope,
    ...(audience && { audience }),
  });

  return async (given) => {
    const request = requestIn('check()', given, ' For a token alone, use verify().');
    const visit: Visit = { request, context: given, headers: [] };
    let decision = await protect(visit);
    if (meets && !decision.error) decision = await meets(visit);
    if (!decision.error) {
      const { claims: user, text: token } = visit.accepted ?? {};
      return { ok: true, user, token, headers: visit.headers } as Judgement;
    }

    const body = await answerStop(guard, VISITS, visit, decision);
    if (body !== undefined) visit.headers.push(AS_JSON);
    const { error } = decision;
    return { ok: false, status: visit.status ?? error.status, headers: visit.headers, body, error };
  };
}

export function requestChecker(guard: Guard) {
  const judgeFor = perOptions((options: CheckOptions<object>) => requestJudge(guard, options));
  return async (
    request: RequestOrHeaders,
    options?: CheckOptions<object>,
  ): Promise<Verdict | AdmittedGuest> => {
    const judgement = await judgeFor(options ?? {})(request);
    return Object.assign(judgement as object, { headers: recordOf(judgement.headers) }) as Verdict;
  };
}

/** The public form, which `writeHead` and `new Response` take as it is. A guard sets one cookie at most. */
function recordOf(headers: ResponseHeaders): Record<string, string> {
  const record: Record<string, string> = {};
  const target: HeaderTarget = {
    getHeader: (name) => record[name],
    setHeader: (name, value) => (record[name] = String(value)),
    removeHeader: (name) => delete record[name],
  };
  mergeHeaders(target, headers);
  return record;
}
