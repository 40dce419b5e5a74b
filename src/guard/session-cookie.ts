import { RetokenError } from '../base/errors.js';
import type { Seconds } from '../base/time.js';
import type { Settings } from '../config/schema.js';
import type { Header } from './headers.js';
import { type AnyRequest, headerOf } from './request.js';
import { isPlainLoopback, isPlainLoopbackOrigin, ownOrigin, type SiteSettings } from './site.js';

export type CookieSettings = SiteSettings & Pick<Settings, 'sessionCookie' | 'cookieName'>;

/** Where a secret stands in a request, and how it gets there. */
export interface Cookie {
  /** Throws if it comes twice, since nothing tells which one the browser's user made. */
  read(request: AnyRequest): string | undefined;
  isIn(request: AnyRequest): boolean;
  /** Without `maxAge` it lasts until the browser closes. */
  set(request: AnyRequest, value: string, maxAge?: Seconds): Header;
  clear(request: AnyRequest): Header[];
  /** What `set` gives it for this request, apart from its life. */
  describe(request: AnyRequest): { name: string; attributes: string };
}

export interface SessionCookie extends Cookie {
  /** The short one beside it. It is read with `on` too, where the service decides, or sessions were bound earlier. */
  device: Cookie;
  /** That of an impersonation, which wins while it is there. */
  acting: Cookie;
}

/** A browser takes a cookie with this prefix only from the host itself, over TLS. A sibling subdomain can set any other. */
const HOST_ONLY = '__Host-';

export const secureNameOf = ({ cookieName }: Pick<Settings, 'cookieName'>): string =>
  cookieName.startsWith(HOST_ONLY) ? cookieName : HOST_ONLY + cookieName;

export const turningOn = ({ naming }: CookieSettings): string => naming.assignment('sessionCookie', 'on');

/** `undefined` while the setting is off. */
export function sessionCookieOf(settings: CookieSettings): SessionCookie | undefined {
  if (settings.sessionCookie === 'off') return undefined;
  const { cookieName } = settings;
  // The device cookie opens nothing alone. With `Lax`, Chromium gives its key up when a service worker passes on a link from another site.
  return {
    ...cookieNamed(cookieName, 'Lax', settings),
    device: cookieNamed(`${cookieName}_device`, 'None', settings),
    acting: cookieNamed(`${cookieName}_acting`, 'Lax', settings),
  };
}

/** Safari refuses a Secure cookie on localhost, hence the plain name there. Only a Secure one can be `SameSite=None`. */
function cookieNamed(plain: string, sameSite: 'Lax' | 'None', settings: SiteSettings): Cookie {
  const secure = secureNameOf({ cookieName: plain });
  const flagsOf = (name: string): string =>
    `HttpOnly; SameSite=${name === secure ? `${sameSite}; Secure` : 'Lax'}`;

  function plainValueIn(request: AnyRequest, cookies: string): string | undefined {
    if (!carries(request, plain)) return undefined;
    if (isPlainLoopback(request, settings)) return valueIn(cookies, plain);
    if (ownOrigin(request, settings)) return undefined;
    throw new RetokenError(
      'token_missing',
      `The cookie ${plain} counts only on loopback, and this request names no host. Pass on its Host header too.`,
    );
  }

  function nameFor(request: AnyRequest): string {
    // A proxy on the same machine may pass on its own upstream's name as Host, so the page's origin counts too.
    const origin = headerOf(request, 'origin') ?? 'null';
    const isLocal =
      isPlainLoopback(request, settings) && (origin === 'null' || isPlainLoopbackOrigin(origin));
    return isLocal && !carries(request, secure) ? plain : secure;
  }

  function header(name: string, value: string, maxAge?: Seconds): Header {
    const life = maxAge === undefined ? '' : `; Max-Age=${String(maxAge)}`;
    return ['Set-Cookie', `${name}=${value}; Path=/${life}; ${flagsOf(name)}`];
  }

  return {
    read(request) {
      const cookies = headerOf(request, 'cookie');
      if (!cookies?.includes(plain)) return undefined;
      return valueIn(cookies, secure) ?? plainValueIn(request, cookies);
    },
    isIn: (request) => carries(request, secure) || carries(request, plain),
    set: (request, value, maxAge) => header(nameFor(request), value, maxAge),
    clear(request) {
      const names = new Set([nameFor(request)]);
      if (carries(request, plain) && isPlainLoopback(request, settings)) names.add(plain);
      return [...names].map((name) => header(name, '', 0));
    },
    describe(request) {
      const name = nameFor(request);
      return { name, attributes: `Path=/; ${flagsOf(name)}` };
    },
  };
}

const carries = (request: AnyRequest, name: string): boolean =>
  startOfValue(headerOf(request, 'cookie') ?? '', name, 0) !== -1;

/** Not by a cookie parser, which would hide a second cookie of the name, and read all the others. */
function valueIn(cookies: string, name: string): string | undefined {
  const start = startOfValue(cookies, name, 0);
  if (start === -1) return undefined;
  if (startOfValue(cookies, name, start) !== -1)
    throw new RetokenError(
      'token_malformed',
      `The request has two cookies named ${name}. Delete them, and log in again.`,
    );
  const end = cookies.indexOf(';', start);
  return cookies.slice(start, end === -1 ? undefined : end).trim() || undefined;
}

/** Only spaces may lead a name. A browser lets a sibling subdomain set `__Host-` behind any other white space. */
function startOfValue(cookies: string, name: string, from: number): number {
  for (let at = cookies.indexOf(name, from); at !== -1; at = cookies.indexOf(name, at + 1)) {
    let before = at - 1;
    while (cookies[before] === ' ') before--;
    if (cookies[at + name.length] === '=' && (before < 0 || cookies[before] === ';'))
      return at + name.length + 1;
  }
  return -1;
}
