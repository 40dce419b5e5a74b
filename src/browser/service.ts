import { type ErrorCode, RetokenError } from './errors.js';
import { type Settings, urlOf } from './options.js';
import { claimsOf } from './token.js';

/** What a login gives. With cookie storage it has no refresh token. */
export interface Pair {
  access_token: string;
  refresh_token?: string;
}

type Answer = Partial<Pair> & { error?: ErrorCode; error_description?: string; data?: Answer };

export interface Call {
  body?: object;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

const TIME_LIMIT_MS = 15_000;

/** Posts to one of the `/auth` routes. Throws only if no answer comes. */
export async function post(settings: Settings, route: string, call: Call): Promise<Response> {
  const url = routeUrl(settings, route);
  const usesCookie = settings.storage === 'cookie';
  const limit = AbortSignal.timeout(TIME_LIMIT_MS);
  try {
    return await (0, settings.fetch)(
      new Request(url, {
        method: 'POST',
        body: JSON.stringify(call.body ?? {}),
        headers: {
          'Content-Type': 'application/json',
          ...(usesCookie && { 'Retoken-Storage': 'cookie' }),
          ...call.headers,
        },
        credentials: usesCookie ? 'include' : 'same-origin',
        // A redirect would take the password or the refresh token along.
        redirect: 'error',
        // Apps often leave the page right after a logout.
        keepalive: route === 'invalidate',
        signal: call.signal ? AbortSignal.any([call.signal, limit]) : limit,
      }),
    );
  } catch (cause) {
    throw new RetokenError('unavailable', `${url} did not answer. Check the network and CORS_ORIGINS.`, {
      cause,
    });
  }
}

function routeUrl(settings: Settings, route: string): string {
  return urlOf(settings, `${settings.prefix}/auth/${route}`);
}

export async function requestPair(settings: Settings, route: string, call: Call): Promise<Pair> {
  const response = await post(settings, route, call);
  if (!response.ok) throw await errorOf(settings, response);
  const answer = await answerOf(settings, response);
  if (isPair(settings, answer)) return answer;
  throw unexpected(response);
}

export function isPair({ storage }: Settings, pair: Partial<Pair> | undefined): pair is Pair {
  return !!claimsOf(pair?.access_token) && (storage === 'cookie' || typeof pair?.refresh_token === 'string');
}

export async function errorOf(settings: Settings, response: Response): Promise<RetokenError> {
  const { error, error_description } = (await answerOf(settings, response)) ?? {};
  return error && error_description
    ? new RetokenError(error, error_description, { response })
    : unexpected(response);
}

async function answerOf({ envelope }: Settings, response: Response): Promise<Answer | undefined> {
  const body = (await response.json().catch(() => undefined)) as Answer | undefined;
  return envelope ? body?.data : body;
}

/** An answer from something else, such as a proxy or a captive portal, or one that broke off. */
function unexpected(response: Response): RetokenError {
  const { url, status } = response;
  return new RetokenError(
    status === 429 ? 'rate_limited' : 'unavailable',
    `${url} gave an unexpected answer (${String(status)}). If it lasts, check baseUrl, prefix and envelope.`,
    { response },
  );
}
