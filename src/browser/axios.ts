import type { Client } from './client.js';
import { exchangeOf, type Reply } from './exchange.js';

/* The little of axios 1 that is used here, so that its types need not be installed. */

interface Config {
  adapter?: unknown;
  auth?: unknown;
  method?: string;
  data?: unknown;
  signal?: AbortSignal;
  headers: { has(name: string): boolean; concat(headers: object): unknown };
}

interface AxiosResponse extends Omit<Reply, 'url'> {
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

  async function attempt(config: Config, headers: object): Promise<Reply & { settle(): AxiosResponse }> {
    const finished = {
      ...config,
      headers: config.headers.concat(headers),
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
      url: response.request?.responseURL ?? '',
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
      const reply = exchange.covers(sender.getUri(config), hasHeader)
        ? exchange.run((headers) => attempt(config, headers), { method, signal, isOneShot: isStream(data) })
        : attempt(config, {});
      return (await reply).settle();
    };
    return request;
  }

  const id = axios.interceptors.request.use(withAdapter, null, { synchronous: true });
  return () => axios.interceptors.request.eject(id);
}

/** Node's streams, the web's, and whatever else yields its parts only once. */
function isStream(data: unknown): boolean {
  return ['pipe', 'getReader', Symbol.asyncIterator].some(
    (name) => typeof (Object(data) as Record<string | symbol, unknown>)[name] === 'function',
  );
}
