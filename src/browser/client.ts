import { type Entry, SIGNED_OUT } from './entry.js';
import { RetokenError } from './errors.js';
import { createExchange, EXCHANGE } from './exchange.js';
import { createLogouts } from './logouts.js';
import { type ClientOptions, inPage, settingsOf, urlOf } from './options.js';
import { createRefresh } from './refresh.js';
import { errorOf, isPair, type Pair, post, requestPair } from './service.js';
import { createSession } from './session.js';
import { claimsOf, isNewer, type User } from './token.js';

/** What a person types to log in. */
export interface Credentials {
  username: string;
  password: string;
}

/** One session, shared by all tabs. The functions need no `this`. */
export interface Client {
  /** The claims of the access token, or `null`. The same object until the token changes. */
  readonly user: User | null;
  /** Resolves once the cookie has been tried, with cookie storage, and otherwise at once. It never rejects. */
  readonly ready: Promise<void>;
  /** Starts a session. A failure leaves the stored one as it is. */
  readonly login: (credentials: Credentials) => Promise<User | null>;
  /** Creates an account and starts a session. */
  readonly register: (credentials: Credentials) => Promise<User | null>;
  /** Takes over a pair that the app got in some other way. */
  readonly setPair: (pair: Pair) => Promise<User | null>;
  /** As `fetch`, with the token. A path goes after `baseUrl`. */
  readonly fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
  /** An access token with time left, for what `fetch` cannot send, such as a WebSocket. */
  readonly accessToken: () => Promise<string>;
  /** Hears of each login, renewal, refresh and sign-out, in any tab. Returns the function that stops listening. */
  readonly onChange: (listener: (user: User | null) => void) => () => void;
  /** Signs out at once, even offline. The scope `all` ends the user's other sessions too, and needs the service. */
  readonly logout: (options?: { scope?: 'session' | 'all' }) => Promise<void>;
}

/** Makes the client. One is enough for a page. Without a page it keeps its session in memory. */
export function createClient(options: ClientOptions = {}): Client {
  const settings = settingsOf(options);
  const usesCookie = settings.storage === 'cookie';
  const session = createSession(settings);
  const refresh = createRefresh(settings, session);
  const exchange = createExchange(settings, session, refresh);
  const logouts = createLogouts(settings);

  function keep(pair: Pair): User | null {
    logouts.forgetCookie();
    session.keepPair(pair);
    return session.user();
  }

  async function start(route: string, body: object): Promise<User | null> {
    // The last chance for a logout that has only the cookie to go by.
    if (usesCookie) await logouts.deliver();
    return keep(await requestPair(settings, route, { body }));
  }

  /** Does what could not be done while the page was closed or offline. */
  async function catchUp(): Promise<void> {
    void logouts.deliver();
    const entry = session.read();
    if (!entry.access_token) await refresh(entry).catch(() => undefined);
  }
  if (inPage()) addEventListener('online', () => void catchUp());

  const client: Client = {
    get user() {
      return session.user();
    },
    ready: inPage() ? catchUp() : Promise.resolve(),
    login: (credentials) => start('login', credentials),
    register: (credentials) => start('register', credentials),
    onChange: (listener) => session.watch(listener),

    async setPair(pair) {
      if (!isPair(settings, pair))
        throw new RetokenError(
          'invalid_request',
          'setPair takes {access_token, refresh_token} from Retoken.',
        );
      const { access_token, refresh_token } = pair;
      // A page may hand over the same pair at each load, long after its refresh token has been used.
      if (
        claimsOf(access_token)?.sid === session.read().session_id &&
        !isNewer(access_token, session.read().access_token)
      )
        return session.user();
      // Only the service can put a refresh token into the cookie.
      return usesCookie && refresh_token ? start('refresh', { refresh_token }) : keep(pair);
    },

    async fetch(input, init) {
      const request = new Request(typeof input === 'string' ? urlOf(settings, input) : input, init);
      const send = settings.fetch;
      if (!exchange.covers(request.url, (name) => request.headers.has(name))) return send(request);
      return exchange.run((headers) => {
        const copy = request.clone();
        for (const [name, value] of Object.entries(headers)) copy.headers.set(name, value);
        return send(copy);
      }, request.signal);
    },

    async accessToken() {
      const entry = session.read();
      if (!hasTimeLeft(entry)) await refresh(entry);
      const { access_token } = session.read();
      if (access_token) return access_token;
      throw new RetokenError(
        entry.session_id ? 'invalid_grant' : 'token_missing',
        'Nobody is signed in. Log in.',
      );
    },

    async logout({ scope = 'session' } = {}) {
      if (!['session', 'all'].includes(scope))
        throw new RetokenError('invalid_request', 'scope must be "session" or "all".');
      const entry = session.read();
      if (scope === 'all') {
        const response = await exchange.run((headers) =>
          post(settings, 'invalidate', { body: { scope }, headers }),
        );
        if (response.status !== 204) throw await errorOf(settings, response);
        if (session.read().session_id === entry.session_id || !entry.session_id) session.write(SIGNED_OUT);
      } else if (entry.session_id !== null) {
        session.write(SIGNED_OUT);
        await logouts.add(entry);
      }
    },
  };
  return Object.defineProperty(client, EXCHANGE, { value: exchange });
}

const MARGIN_MS = 30_000;

/** Goes by the token's age, not its `exp`, so it does not matter how wrong the device's clock is. */
function hasTimeLeft({ access_token, issued_at }: Entry): boolean {
  const claims = claimsOf(access_token);
  const life = claims ? (claims.exp - claims.iat) * 1000 : 0;
  const age = Date.now() - Number(issued_at);
  return age >= 0 && age < life - Math.min(MARGIN_MS, life / 2);
}
