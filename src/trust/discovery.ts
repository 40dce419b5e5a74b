import { isObject } from '../tokens/claims.js';

export type KeysAddress = { authority: string } | { jwksUri: string };

/** An issuer that publishes its keys. */
export interface Publisher {
  keysAt: KeysAddress;
  issuer?: string;
  allowWeakKey: boolean;
}

const MAX_DOCUMENT_BYTES = 512 * 1024;

function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** Whoever could change the keys on their way could sign any token. */
export function isSafeAddress(address: string): boolean {
  const url = URL.parse(address);
  if (!url || url.username || url.password) return false;
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url));
}

/** A query may hold a key to the issuer's API. */
const withoutQuery = (address: string): string => address.replace(/\?.*/s, '');

export function forLog(address: KeysAddress): KeysAddress {
  return 'jwksUri' in address
    ? { jwksUri: withoutQuery(address.jwksUri) }
    : { authority: withoutQuery(address.authority) };
}

/** The JWKs that an issuer publishes, as they come. */
export async function fetchJwks({ keysAt, issuer }: Publisher, signal: AbortSignal): Promise<unknown[]> {
  const address =
    'jwksUri' in keysAt ? keysAt.jwksUri : await jwksUriOf(new URL(keysAt.authority), issuer, signal);
  const { keys, jwks_uri } = await documentIn(await get(address, signal));
  if (Array.isArray(keys)) return keys as unknown[];
  const hint = jwks_uri === undefined ? '' : ' It is a discovery document. Give its jwks_uri as jwksUri.';
  throw new Error(`${withoutQuery(address)} holds no list of keys.${hint}`);
}

async function jwksUriOf(authority: URL, expected: string | undefined, signal: AbortSignal): Promise<string> {
  const { issuer, jwks_uri } = await discover(authority, signal);
  if (issuer !== expected) {
    throw new Error(
      `Its document names the issuer ${JSON.stringify(issuer)}, not ${JSON.stringify(expected)}. ` +
        'If the tokens do name the latter, give the URL of the keys as jwksUri in place of authority.',
    );
  }
  // A remote document must not send this process to a port of its own machine.
  const address = String(jwks_uri);
  if (!isSafeAddress(address) || (isLoopback(new URL(address)) && !isLoopback(authority)))
    throw new Error('Its document has no jwks_uri that is a remote https URL.');
  return address;
}

async function discover(authority: URL, signal: AbortSignal): Promise<Record<string, unknown>> {
  if (authority.pathname.includes('/.well-known/')) return documentIn(await get(authority.href, signal));

  const below = (name: string): string =>
    `${authority.origin}${authority.pathname.replace(/\/$/, '')}/.well-known/${name}${authority.search}`;
  const response = await get(below('openid-configuration'), signal);
  if (response.status < 400 || response.status >= 500) return documentIn(response);
  // A plain OAuth server, as Retoken is, has the other document only.
  await response.body?.cancel();
  return documentIn(await get(below('oauth-authorization-server'), signal));
}

function get(address: string, signal: AbortSignal): Promise<Response> {
  return fetch(address, { signal, redirect: 'manual', headers: { Accept: 'application/json' } });
}

async function documentIn(response: Response): Promise<Record<string, unknown>> {
  const { status, body } = response;
  const url = withoutQuery(response.url);
  if (status !== 200 || !body) {
    await body?.cancel();
    const hint = status >= 300 && status < 400 ? ' Redirects are not followed.' : '';
    throw new Error(`${url} answered ${String(status)}.${hint}`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_DOCUMENT_BYTES) throw new Error(`${url} is larger than 512 KiB.`);
    chunks.push(chunk);
  }
  const document: unknown = JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  if (!isObject(document)) throw new Error(`${url} holds no JSON object.`);
  return document;
}
