import { type ErrorCode, RetokenError } from './errors.js';
import { type Settings, urlOf } from './options.js';
import type { Pair, Session } from './session.js';
import { limit, settle } from './timing.js';
import { claimsOf } from './token.js';

interface Body extends Partial<Pair> {
  error?: ErrorCode;
  error_description?: string;
  superseded?: number;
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
}

/** Calls one of the `/auth` routes. Throws only if no answer comes. */
export type Service = (route: string, call: Call) => Promise<Answer>;

const TIME_LIMIT_MS = 15_000;

export function createService(settings: Settings, session: Session): Service {
  const usesCookie = settings.storage === 'cookie';

  return async (route, { body, headers, signal: unwanted, keepalive = route === 'invalidate' }) => {
    const url = urlOf(settings, `${settings.prefix}/auth/${route}`);
    const { session_id, ended } = session.read();
    const sender = usesCookie && { storage_key: settings.storageKey, session_id: session_id ?? ended };
    const sentAt = performance.now();
    const [signal, stopTimer] = limit(TIME_LIMIT_MS, unwanted);
    const init = { signal, keepalive };
    let request: Request | undefined;
    try {
      request = new Request(url, {
        ...init,
        method: body ? 'POST' : 'GET',
        body: body && JSON.stringify({ ...body, ...sender }),
        headers: {
          'Content-Type': 'application/json',
          ...(usesCookie && { 'Retoken-Storage': 'cookie' }),
          ...headers,
        },
        credentials: usesCookie ? 'include' : 'same-origin',
        // A redirect would take the password or the refresh token along. workerd has no `error`.
        redirect: 'manual',
      });
      const response = await (0, settings.fetch)(request, init);
      const json = (await response.json().catch(() => undefined)) as Body | undefined;
      return Object.assign(response, { said: settings.envelope ? json?.data : json });
    } catch (cause) {
      throw new RetokenError(
        'unavailable',
        request
          ? `${url} did not answer. Check baseUrl, the network, and the service's corsOrigins (RETOKEN_CORS_ORIGINS), which other CORS middleware may override.`
          : `${url} cannot be called. Check baseUrl and fetch. ${String(cause)}`,
        { cause },
      );
    } finally {
      stopTimer();
      await settle(sentAt);
    }
  };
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
    `${url} gave an unexpected answer (${String(status)}). If it lasts, check baseUrl, prefix and envelope.`,
    { response },
  );
}
