import { RetokenError } from './errors.js';
import type { DpopKey } from './proof.js';

/** Keeps text between runs, as localStorage does. Its functions must not be async. */
export interface StorageObject {
  getItem(key: string): string | null | undefined;
  setItem(key: string, value: string): unknown;
  removeItem(key: string): unknown;
}

/** The options of `createClient`. Those that name a setting of the service must match it. */
export interface ClientOptions {
  /** Goes before every path. The origin of the page or the Web Worker, unless given. */
  baseUrl?: string;
  /** What `routes({prefix})` was given, unless `baseUrl` already ends with it. */
  prefix?: string;
  /** The origins besides that of `baseUrl` that get the token. */
  origins?: readonly string[];
  /** `cookie` keeps the refresh token in an HttpOnly cookie, and the access token in memory. An object takes the place of localStorage. */
  storage?: 'local' | 'cookie' | StorageObject;
  /** The key in localStorage. Clients with different keys have separate sessions. */
  storageKey?: string;
  /** Binds each session to a key, if the service has `DPOP`: `browserKey()`, a `CryptoKeyPair`, or `{publicJwk, sign}`. */
  dpop?: DpopKey | null;
  /** The service's `HEADER`. */
  header?: string;
  /** The service's `SCHEME`. */
  scheme?: string;
  /** The service's `RENEWAL_HEADER`. */
  renewalHeader?: string;
  /** The service's `ENVELOPE`. */
  envelope?: boolean;
  /** Sends the requests, instead of the global `fetch`. Pass on both arguments: some browsers heed only `init`. */
  fetch?: (request: Request, init?: RequestInit) => Promise<Response>;
}

export type Settings = Required<ClientOptions>;

const DEFAULTS: Settings = {
  baseUrl: '/',
  prefix: '',
  origins: [],
  storage: 'local',
  storageKey: 'retoken',
  dpop: null,
  header: 'Authorization',
  scheme: 'Bearer',
  renewalHeader: 'ReToken',
  envelope: false,
  fetch: (request, init) => fetch(request, init),
};

/** False during server-side rendering, where the client must keep nothing and start nothing. */
export const inPage = (): boolean => typeof document !== 'undefined';

/** A Web Worker has one too, and a server has none. */
export const ownLocation = (): Location | undefined =>
  typeof location === 'undefined' ? undefined : location;

export function settingsOf(options: ClientOptions): Settings {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!(name in DEFAULTS)) refuse(`There is no option "${name}".`);
    const kind = kindOf(DEFAULTS[name as keyof Settings]);
    if (name !== 'storage' && kindOf(value) !== kind) refuse(`${name} must be of type ${kind}.`);
  }
  const settings = { ...DEFAULTS, ...Object.fromEntries(given) };
  if (!isStorage(settings)) refuse('storage must be "local", "cookie" or like localStorage, and not async.');

  // Without an origin a path has nothing to be relative to. That fails only if a request is made.
  const isPath = settings.baseUrl === '' || settings.baseUrl.startsWith('/');
  // A worker's own address may be a blob's.
  const home = isPath ? ownLocation()?.[inPage() ? 'href' : 'origin'] : undefined;
  const base =
    isPath && !inPage() && !home?.startsWith('http')
      ? undefined
      : httpUrl('baseUrl', settings.baseUrl || '/', home);
  return {
    ...settings,
    baseUrl: (base?.href ?? settings.baseUrl).replace(/\/$/, ''),
    prefix: settings.prefix.replace(/\/$/, ''),
    origins: [base?.origin ?? [], settings.origins.map((url) => httpUrl('origins', url).origin)].flat(),
  };
}

/** It is read once here, where an error of its own reaches the app. Later ones count as blocked storage. */
function isStorage({ storage, storageKey }: Settings): boolean {
  if (storage === 'local' || storage === 'cookie') return true;
  const methods = Object(storage) as Record<string, unknown>;
  return (
    ['getItem', 'setItem', 'removeItem'].every((name) => typeof methods[name] === 'function') &&
    typeof (storage.getItem(storageKey) ?? '') === 'string'
  );
}

/** A path goes after `baseUrl`. Anything with a scheme or a host stays as it is. */
export function urlOf({ baseUrl }: Settings, path: string): string {
  return /^([a-z][a-z\d+.-]*:|\/\/)/i.test(path) ? path : `${baseUrl}/${path.replace(/^\//, '')}`;
}

export const routeUrl = (settings: Settings, route: string): string =>
  urlOf(settings, `${settings.prefix}/auth/${route}`);

export function tokenHeader(
  { header, scheme }: Settings,
  token: string,
  proof?: string,
): Record<string, string> {
  return proof ? { [header]: `DPoP ${token}`, DPoP: proof } : { [header]: `${scheme} ${token}`.trim() };
}

function httpUrl(name: string, text: string, base?: string): URL {
  try {
    const url = new URL(text, base);
    if (/^https?:$/.test(url.protocol)) return url;
  } catch {
    // Refused below.
  }
  return refuse(`${name} takes a URL with http or https, not "${text}".`);
}

const kindOf = (value: unknown): string => (Array.isArray(value) ? 'array' : typeof value);

function refuse(message: string): never {
  throw new RetokenError('invalid_setting', message);
}
