import { type ErrorCode, RetokenError } from './errors.js';
import type { Reply } from './exchange.js';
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
}

/** Calls one of the `/auth` routes. Throws only if no answer comes. */
export type Service = (route: string, call: Call) => Promise<Answer>;

const TIME_LIMIT_MS = 15_000;

export function createService(settings: Settings, session: Session): Service {
  const usesCookie = settings.storage === 'cookie';

  return async (route, { body, headers, signal: unwanted, keepalive = route === 'invalidate' }) => {
    const url = routeUrl(settings, route);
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

/** Asks for a pair, with a proof if the client has a key. The service may want a nonce in that, or a new one. */
export type Grant = (route: string, call: Call, refusal?: Answer) => Promise<Answer>;

const MOST_PROOFS = 4;

export function createGrant(settings: Settings, service: Service): Grant {
  return async (route, call, answer) => {
    for (let round = 1; ; round++) {
      // The nonce takes the place of this time, if that is wrong.
      const claims = { htm: 'POST', iat: Math.round(Date.now() / 1000), nonce: nonceIn(answer) };
      const DPoP =
        settings.dpop && (await makeProof(settings, routeUrl(settings, route), claims, undefined, route));
      answer = await service(route, DPoP ? { ...call, headers: { ...call.headers, DPoP } } : call);
      const { error, superseded } = answer.said ?? {};
      if (!DPoP || superseded || round === MOST_PROOFS || !/dpop/.test(error as string)) return answer;
    }
  };
}

export const nonceIn = (reply?: Pick<Reply, 'headers'>): string | undefined =>
  reply?.headers.get('DPoP-Nonce') ?? undefined;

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
