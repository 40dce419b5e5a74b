import type { Client } from './client.js';
import { exchangeOf, type Reply, resolved, sourceOf } from './exchange.js';

/* The little of axios 1 that is used here, so that its types need not be installed. */

interface Config {
  adapter?: unknown;
  auth?: unknown;
  method?: string;
  data?: unknown;
  signal?: AbortSignal;
  beforeRedirect?: (next: Hop, ...rest: unknown[]) => void;
  env?: { fetch?: Fetch };
  fetchOptions?: object;
  headers: { has(name: string): boolean; concat(headers: object): unknown };
}

/** The request that Node is about to make after a redirect. */
interface Hop {
  href: string;
  headers: Record<string, unknown>;
}

type Fetch = (request: Request, init?: RequestInit) => Promise<Response>;

interface AxiosResponse extends Pick<Reply, 'status' | 'headers'> {
  config: unknown;
  request?: { responseURL?: string };
}

type AxiosError = Error & { config?: unknown; response?: AxiosResponse };

interface Sender {
  defaults: Record<string, unknown>;
  getUri(config: object): string;
  request(config: object): Promise<AxiosResponse>;
}

/** axios itself, or an instance from `axios.create()`. */
interface Axios {
  create(): unknown;
  interceptors: {
    request: {
      use(change: <C>(config: C) => C, onError: null, options: { synchronous: boolean }): number;
      eject(id: number): void;
    };
  };
}

/**
 * Gives the requests of axios, or of one of its instances, the behaviour of `auth.fetch`.
 * Returns the function that undoes it.
 */
export function attachAxios(auth: Client, axios: Axios): () => void {
  const exchange = exchangeOf(auth);
  // An instance with no interceptors and no defaults, which sends a finished request just as it is.
  const sender = axios.create() as Sender;
  for (const name of Object.keys(sender.defaults)) delete sender.defaults[name];

  async function attempt(
    config: Config,
    headers: object,
    next?: string,
  ): Promise<Reply & { settle(): AxiosResponse }> {
    // Of axios's three transports, only XMLHttpRequest leaves word of a redirect in the response.
    let source: Pick<Reply, 'url' | 'redirected'> | undefined;
    const via: Fetch = async (request, init) => {
      const response = await (config.env?.fetch ?? fetch)(request, init);
      source = { url: response.url, redirected: response.redirected };
      return response;
    };
    const finished = {
      ...config,
      ...(next && { url: next, method: 'get', baseURL: undefined, params: undefined, data: undefined }),
      env: { ...config.env, fetch: fetchVia },
      fetchOptions: { ...config.fetchOptions, via },
      beforeRedirect(hop: Hop, ...rest: unknown[]) {
        source = { url: hop.href, redirected: true };
        if (!exchange.covers(hop.href, () => false))
          for (const name of Object.keys(headers)) delete hop.headers[name];
        config.beforeRedirect?.(hop, ...rest);
      },
      headers: config.headers.concat({
        ...headers,
        ...(next && { 'Content-Type': false, 'Content-Length': false }),
      }),
      transformRequest: [],
      transformResponse: [],
    };
    let error: AxiosError | undefined;
    // The app gets its own config back, without the token, since errors are often logged whole.
    const response = await sender.request(finished).catch((thrown: AxiosError) => {
      error = Object.assign(thrown, { config });
      if (!error.response) throw error;
      return error.response;
    });
    response.config = config;
    return {
      status: response.status,
      headers: response.headers,
      ...(source ?? sourceOf(sender.getUri(finished), response.request?.responseURL)),
      settle() {
        if (error) throw error;
        return response;
      },
    };
  }

  // The work is done in the adapter, below the app's interceptors and transforms, so that a retry repeats none.
  function withAdapter<C>(request: C): C {
    const { adapter } = request as Config;
    (request as Config).adapter = async (config: Config) => {
      config.adapter = adapter;
      const { method, signal, data } = config;
      const hasHeader = (name: string): boolean =>
        config.headers.has(name) || (!!config.auth && name.toLowerCase() === 'authorization');
      const url = sender.getUri(config);
      const reply = exchange.covers(url, hasHeader)
        ? exchange.run((headers, next) => attempt(config, headers, next), {
            url: resolved(url).href,
            method: method?.toUpperCase(),
            signal,
            isOneShot: isStream(data),
          })
        : attempt(config, {});
      return (await reply).settle();
    };
    return request;
  }

  const id = axios.interceptors.request.use(withAdapter, null, { synchronous: true });
  return () => axios.interceptors.request.eject(id);
}

/** axios keeps every `fetch` that it is given, for ever. So all requests share this one, and bring theirs in `init`. */
function fetchVia(request: Request, { via, ...init }: RequestInit & { via: Fetch }): Promise<Response> {
  return via(request, init);
}

/** Node's streams, the web's, and whatever else yields its parts only once. */
function isStream(data: unknown): boolean {
  return ['pipe', 'getReader', Symbol.asyncIterator].some(
    (name) => typeof (Object(data) as Record<string | symbol, unknown>)[name] === 'function',
  );
}
