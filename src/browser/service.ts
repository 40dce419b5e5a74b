import { type ErrorCode, RetokenError } from './errors.js';
import { MOST_PROOFS, TIME_LIMIT_MS } from './limits.js';
import { routeUrl, type Settings } from './options.js';
import { makeProof } from './proof.js';
import type { Pair, Session } from './session.js';
import { limit, settle } from './timing.js';
import { claimsOf } from './token.js';

interface Body extends Partial<Pair> {
  error?: ErrorCode;
  error_description?: string;
  superseded?: number;
  proof_fault?: string;
  data?: Body;
}

/** A response that has been read. It has no `said` unless that was JSON. */
export type Answer = Response & { said?: Body };

export interface Call {
  /** Without one, the request is a GET. */
  body?: object;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** The default for a logout, since apps often leave the page right after one. */
  keepalive?: boolean;
  /** The answer to the attempt before, which may have a nonce. */
  refusal?: Answer | undefined;
}

/** Calls one of the `/auth` routes. Throws only if no answer comes, or if the key cannot be read. */
export type Service = (route: string, call: Call) => Promise<Answer>;

const GIVES_PAIR = /login|register|refresh/;

export function createService(settings: Settings, session: Session): Service {
  const usesCookie = settings.storage === 'cookie';

  async function service(route: string, call: Call, round = 1): Promise<Answer> {
    const { body, headers, refusal, signal: unwanted, keepalive = route === 'invalidate' } = call;
    const url = routeUrl(settings, route);
    // The nonce takes the place of this time, if that is wrong.
    const DPoP =
      settings.dpop &&
      GIVES_PAIR.test(route) &&
      (await makeProof(settings, {
        url,
        method: 'POST',
        seconds: Date.now() / 1000,
        nonce: refusal?.headers.get('DPoP-Nonce') ?? undefined,
        route,
      }));
    const { session_id, ended } = session.read();
    const sender = usesCookie && { storage_key: settings.storageKey, session_id: session_id ?? ended };
    const sentAt = performance.now();
    const [signal, stopTimer] = limit(TIME_LIMIT_MS, unwanted);
    const init = { signal, keepalive };
    let answer: Answer;
    try {
      const request = new Request(url, {
        ...init,
        method: body ? 'POST' : 'GET',
        body: body && JSON.stringify({ ...body, ...sender }),
        headers: {
          'Content-Type': 'application/json',
          ...(usesCookie && { 'Retoken-Storage': 'cookie' }),
          ...headers,
          ...(DPoP && { DPoP }),
        },
        credentials: usesCookie ? 'include' : 'same-origin',
        // A redirect would take the password or the refresh token along. workerd has no `error`.
        redirect: 'manual',
      });
      const response = await (0, settings.fetch)(request, init);
      const json = (await response.json().catch(() => undefined)) as Body | undefined;
      answer = Object.assign(response, { said: settings.envelope ? json?.data : json });
    } catch (cause) {
      throw new RetokenError(
        'unavailable',
        `${url} did not answer. Check baseUrl, fetch, and CORS (corsOrigins). ${cause as string}`,
        { cause },
      );
    } finally {
      stopTimer();
      await settle(sentAt);
    }
    // Whether to answer for a token that is superseded is for the caller to say.
    const wantsAnother = DPoP && /dpop/.test(answer.said?.error as string) && !answer.said?.superseded;
    return wantsAnother && round < MOST_PROOFS
      ? service(route, { ...call, refusal: answer }, round + 1)
      : answer;
  }
  return service;
}

export function pairIn(settings: Settings, answer: Answer): Pair {
  if (answer.ok && isPair(settings, answer.said)) return answer.said;
  throw errorIn(answer);
}

export function isPair({ storage }: Settings, pair: Partial<Pair> | undefined): pair is Pair {
  return !!claimsOf(pair?.access_token) && (storage === 'cookie' || typeof pair?.refresh_token === 'string');
}

export function errorIn(response: Answer): RetokenError {
  const { url, status, said } = response;
  if (said?.error && said.error_description)
    return new RetokenError(said.error, said.error_description, { response });
  // An answer from something else, such as a proxy or a captive portal, or one that broke off.
  return new RetokenError(
    status === 429 ? 'rate_limited' : 'unavailable',
    `${url} did not answer as Retoken (${status}). Check baseUrl, prefix and envelope.`,
    { response },
  );
}
