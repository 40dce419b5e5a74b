import { RetokenError } from './errors.js';
import { createExchange, EXCHANGE } from './exchange.js';
import { createLogouts } from './logouts.js';
import { type ClientOptions, inPage, routeUrl, settingsOf, urlOf } from './options.js';
import { createRefresh, trade } from './refresh.js';
import { type Answer, createService, errorIn, isPair, pairIn } from './service.js';
import { createSession, type Pair, retryKeyFrom } from './session.js';
import { retrying } from './timing.js';
import { claimsOf, isNewer, type User } from './token.js';

/** What a person types to log in. */
export interface Credentials {
  username: string;
  password: string;
  /** `false` gives a short session. With cookie storage it also ends with the browser. */
  remember?: boolean;
}

/** `unknown` arises only with cookie storage, until the service has said what the cookie is worth. */
export type Status = 'signed-in' | 'signed-out' | 'unknown';

/** One session, shared by all tabs. The functions need no `this`. */
export interface Client {
  /** The claims of the access token, or `null`. The same object until the token changes. */
  readonly user: User | null;
  readonly status: Status;
  /** Resolves once the cookie has been tried, with cookie storage, and otherwise at once. It never rejects. */
  readonly ready: Promise<void>;
  /** Starts a session. A failure leaves the stored one as it is. */
  readonly login: (credentials: Credentials) => Promise<User | null>;
  /** Creates an account and starts a session. */
  readonly register: (credentials: Credentials) => Promise<User | null>;
  /** Gives the password again, after a 401 `insufficient_user_authentication`. A wrong one is `forbidden`. */
  readonly reauthenticate: (proof: { password: string }) => Promise<User | null>;
  /** Takes over a pair that the app got in some other way. */
  readonly setPair: (pair: Pair) => Promise<User | null>;
  /** As `fetch`, with the token. A path goes after `baseUrl`. */
  readonly fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
  /** An access token with time left, for what `fetch` cannot send, such as a WebSocket. */
  readonly accessToken: () => Promise<string>;
  /** Hears of each login, renewal, refresh and sign-out, in any tab. Returns the function that stops listening. */
  readonly onChange: (listener: (user: User | null) => void) => () => void;
  /** The same for `status`. */
  readonly onStatus: (listener: (status: Status) => void) => () => void;
  /** Signs out at once, even offline. `all` ends the user's other sessions too, and `others` only those; both need the service. */
  readonly logout: (options?: { scope?: 'session' | 'all' | 'others' }) => Promise<void>;
}

/** Makes the client. One is enough for a page. With neither a page nor a `storage` object, it keeps its session in memory. */
export function createClient(options: ClientOptions = {}): Client {
  const settings = settingsOf(options);
  const usesCookie = settings.storage === 'cookie';
  const session = createSession(settings);
  const service = createService(settings, session);
  const logouts = createLogouts(settings, session, service);
  const refresh = createRefresh(settings, session, service, logouts.logOut);
  const exchange = createExchange(settings, session, service, refresh);

  const user = session.claims;
  const status = (): Status =>
    user() ? 'signed-in' : session.read().session_id === null ? 'signed-out' : 'unknown';

  async function start(ask: (extra: object) => Promise<Answer>): Promise<User | null> {
    if (logouts.needCookie()) await logouts.deliver();
    const askedAt = Date.now();
    const pair = pairIn(settings, await ask(logouts.needCookie() ? { logout: true } : {}));
    logouts.forgetCookie();
    session.keepPair(pair, askedAt);
    return user();
  }

  /** These routes take a token in grace, so it goes as it is. */
  async function callAsUser(route: string, body: object): Promise<void> {
    const answer = await exchange.run((headers) => service(route, { body, headers }), {
      url: routeUrl(settings, route),
      method: 'POST',
      keepalive: true,
    });
    if (answer.status !== 204) throw errorIn(answer);
  }

  const triedCookie = retrying(tryCookie);
  async function tryCookie(): Promise<void> {
    if (status() === 'unknown') await refresh(session.read()).catch(() => undefined);
    triedCookie(status() !== 'unknown');
  }
  // Another tab has logged in, and its token may never arrive.
  session.watch(status, (now) => triedCookie(now !== 'unknown'));

  /** Does what could not be done while the page was closed or offline. */
  async function catchUp(): Promise<void> {
    void logouts.deliver();
    await logouts.restore();
    if (inPage()) await tryCookie();
  }
  if (inPage()) addEventListener('online', () => void catchUp());

  const client: Client = {
    get user() {
      return user();
    },
    get status() {
      return status();
    },
    ...{ [EXCHANGE]: exchange },
    ready: catchUp(),
    login: (credentials) => start((extra) => service('login', { body: { ...credentials, ...extra } })),
    register: (credentials) => start((extra) => service('register', { body: { ...credentials, ...extra } })),
    reauthenticate: (proof) => callAsUser('reauthenticate', proof).then(user),
    onChange: (listener) => session.watch(user, listener),
    onStatus: (listener) => session.watch(status, listener),

    async setPair(pair) {
      if (!isPair(settings, pair))
        throw new RetokenError('invalid_request', 'setPair takes {access_token, refresh_token}.');
      const { access_token, refresh_token } = pair;
      if (usesCookie) await client.ready;
      // A page may hand over the same pair at each load, long after its refresh token has been used.
      const stored = session.read();
      if (claimsOf(access_token)?.sid === stored.session_id && !isNewer(access_token, stored.access_token))
        return user();
      // Only the service can put a refresh token into the cookie. The pair gives the same key at each attempt.
      if (usesCookie && refresh_token)
        return start((extra) =>
          trade(service, retryKeyFrom(access_token), { body: { refresh_token, ...extra } }, () => true),
        );
      // The pair may be old. If the date says so wrongly, that costs one refresh.
      session.keepPair(pair, Math.min(Date.now(), ((claimsOf(access_token) as User).iat + 1) * 1000));
      return user();
    },

    async fetch(input, init) {
      const request = new Request(typeof input === 'string' ? urlOf(settings, input) : input, init);
      const { url, headers, method, cache, credentials, keepalive, referrer, referrerPolicy } = request;
      // The caller's own signal, since WebKit may collect a `Request` and the signal that follows it.
      const signal = init?.signal ?? (input as Partial<Request>).signal;
      // Any second argument resets the referrer.
      const send = (copy: Request): Promise<Response> =>
        (0, settings.fetch)(copy, { signal, keepalive, referrer, referrerPolicy });
      if (!exchange.covers(url, (name) => headers.has(name))) return send(request);
      return exchange.run(
        (added, next) => {
          const copy = next ? new Request(next, { headers, cache, credentials }) : request.clone();
          for (const [name, value] of Object.entries(added)) copy.headers.set(name, value);
          return send(copy);
        },
        { url, method, signal, keepalive },
      );
    },

    async accessToken() {
      const entry = session.read();
      if (session.standing() !== 'good') await refresh(entry);
      const { access_token } = session.read();
      if (access_token) return access_token;
      throw new RetokenError(
        entry.session_id ? 'invalid_grant' : 'token_missing',
        'Nobody is signed in. Log in.',
      );
    },

    async logout({ scope = 'session' } = {}) {
      if (!['session', 'all', 'others'].includes(scope))
        throw new RetokenError('invalid_request', 'scope must be "session", "all" or "others".');
      if (scope === 'session') return logouts.logOut();
      const { session_id } = session.read();
      await callAsUser('invalidate', { scope });
      if (scope === 'all' && (session.read().session_id === session_id || !session_id)) session.signOut();
    },
  };
  return client;
}
