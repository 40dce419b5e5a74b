import { RetokenError } from '../base/errors.js';
import type { Settings } from '../config/schema.js';
import { type AnyRequest, headerOf } from './request.js';

/* Under which origin a request has reached this server, and whether a page of another site has sent it. */

export type SiteSettings = Pick<Settings, 'publicOrigins' | 'corsOrigins' | 'trustProxy' | 'naming'>;

export const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];
const LOOPBACK_HOST = /^(([\w-]+\.)*localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/i;

/** Each proxy appends what it saw. Whatever stands further left was written by the client. */
export function forwarded(request: AnyRequest, name: string, proxies: number): string | undefined {
  if (proxies === 0) return undefined;
  return headerOf(request, name)?.split(',').slice(-proxies)[0]?.trim() || undefined;
}

/** A fetch `Request` may have no Host header, and has its host in its URL. */
function hostOf(request: AnyRequest, { trustProxy }: SiteSettings): string {
  return (
    forwarded(request, 'x-forwarded-host', trustProxy) ??
    headerOf(request, 'host') ??
    headerOf(request, ':authority') ??
    (/^https?:/.test(request.url ?? '') ? URL.parse(request.url ?? '')?.host : undefined) ??
    ''
  );
}

function isOverTls(request: AnyRequest, { trustProxy }: SiteSettings): boolean {
  const protocol = forwarded(request, 'x-forwarded-proto', trustProxy);
  if (protocol) return /^(https|wss)$/i.test(protocol);
  const { socket } = request as { socket?: { encrypted?: boolean } };
  return socket?.encrypted === true || !!request.url?.startsWith('https:');
}

/** The origin by which the client knows this server. `undefined` if the request names no host. */
export function ownOrigin(request: AnyRequest, settings: SiteSettings): string | undefined {
  const { publicOrigins = [] } = settings;
  const host = hostOf(request, settings);
  const own = host ? URL.parse(`${isOverTls(request, settings) ? 'https' : 'http'}://${host}`) : null;
  return (
    publicOrigins.find((origin) => origin === headerOf(request, 'origin')) ??
    publicOrigins.find((origin) => origin.endsWith(`//${own?.host ?? ''}`)) ??
    publicOrigins[0] ??
    own?.origin
  );
}

/** All the origins by which a client may know it. */
export function ownOrigins(request: AnyRequest, settings: SiteSettings): readonly string[] {
  return settings.publicOrigins?.length ? settings.publicOrigins : originsOfHost(request, settings);
}

/** A request that seems plain may have had its TLS ended by a proxy. */
function originsOfHost(request: AnyRequest, settings: SiteSettings): string[] {
  const host = hostOf(request, settings);
  const schemes = isOverTls(request, settings) ? ['https'] : ['http', 'https'];
  return schemes.flatMap((scheme) => URL.parse(`${scheme}://${host}`)?.origin ?? []);
}

export const isPlainLoopbackOrigin = (origin: string): boolean =>
  origin.startsWith('http://') && LOOPBACK_HOST.test(origin.slice('http://'.length));

/** Any sign of another name, or of TLS, says no, even from a proxy that is not trusted: that can only make a cookie stricter. */
export function isPlainLoopback(request: AnyRequest, settings: SiteSettings): boolean {
  const [forwardedHost, protocol] = [
    headerOf(request, 'x-forwarded-host'),
    headerOf(request, 'x-forwarded-proto'),
  ];
  const { publicOrigins = [] } = settings;
  return (
    LOOPBACK_HOST.test(hostOf(request, settings)) &&
    !isOverTls(request, settings) &&
    (forwardedHost === undefined || LOOPBACK_HOST.test(forwardedHost)) &&
    (protocol === undefined || protocol === 'http' || protocol === 'ws') &&
    (publicOrigins.length === 0 || publicOrigins.some(isPlainLoopbackOrigin))
  );
}

/** Whether any site may have a browser send it with the user's cookie. A proxy drops `Upgrade`, but not the WebSocket's own header. */
export function onlyReads(request: AnyRequest): boolean {
  const upgrade = headerOf(request, 'upgrade');
  return (
    SAFE_METHODS.includes(request.method ?? '') &&
    headerOf(request, 'sec-websocket-version') === undefined &&
    (upgrade === undefined || !/websocket/i.test(upgrade))
  );
}

/**
 * The order matters. A form of this origin under `Referrer-Policy: no-referrer` sends `Origin: null`, and a page on plain HTTP
 * sends no `Sec-Fetch-Site`. A client that sends neither is no browser, and has no cookie but its own.
 */
function isCrossSite(request: AnyRequest, settings: SiteSettings): boolean {
  const [origin, site] = [headerOf(request, 'origin'), headerOf(request, 'sec-fetch-site')];
  const { corsOrigins = [], publicOrigins = [] } = settings;
  if (origin !== undefined && (corsOrigins.includes(origin) || publicOrigins.includes(origin))) return false;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return origin !== undefined && !originsOfHost(request, settings).includes(origin);
}

export function refuseIfCrossSite(request: AnyRequest, settings: SiteSettings): void {
  if (!isCrossSite(request, settings)) return;
  const { nameOf } = settings.naming;
  throw new RetokenError(
    'cross_site',
    'A page of another origin has sent this request. If that origin is yours, ' +
      `name it in ${nameOf('publicOrigins')} or ${nameOf('corsOrigins')}.`,
  );
}
