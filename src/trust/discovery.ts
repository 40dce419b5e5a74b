import { isObject } from '../tokens/claims.js';
import { readPublicKey } from './keys.js';
import type { TrustedKey } from './signature.js';

export interface Authority {
  authority: string;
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

/** Reads the authority's discovery document, then the signing keys that it points to. */
export async function fetchKeys(from: Authority, signal: AbortSignal): Promise<TrustedKey[]> {
  const authority = new URL(from.authority);
  const { issuer, jwks_uri } = await discover(authority, signal);
  if (issuer !== from.issuer) {
    throw new Error(
      `Its document names the issuer ${JSON.stringify(issuer)}, not ${JSON.stringify(from.issuer)}.`,
    );
  }
  // A remote document must not send this process to a port of its own machine.
  const address = String(jwks_uri);
  if (!isSafeAddress(address) || (isLoopback(new URL(address)) && !isLoopback(authority)))
    throw new Error('Its document has no jwks_uri that is a remote https URL.');

  const { keys } = await documentIn(await get(address, signal));
  if (!Array.isArray(keys)) throw new Error(`${address} holds no list of keys.`);
  // RFC 7517, section 5: keys that cannot be used are skipped.
  return keys
    .filter((jwk) => isObject(jwk) && (jwk.use ?? 'sig') === 'sig')
    .map((jwk) => readPublicKey(jwk, from.allowWeakKey))
    .filter((key) => typeof key !== 'string');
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

async function documentIn({ url, status, body }: Response): Promise<Record<string, unknown>> {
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
