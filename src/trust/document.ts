import { isObject } from '../tokens/claims.js';
import { proxyFor, USER_AGENT } from './proxy.js';

export interface Fetching {
  proxy?: string;
  signal: AbortSignal;
}

const MAX_BYTES = 512 * 1024;

/** A query may hold a key to the issuer's API. */
export const withoutQuery = (address: string): string => address.replace(/\?.*/s, '');

/** The server has answered with a 4xx. */
export class NotThere extends Error {}

/** The JSON object at an address. Redirects are not followed. */
export async function fetchDocument(
  address: string,
  accept: string,
  { proxy, signal }: Fetching,
): Promise<Record<string, unknown>> {
  const url = withoutQuery(address);
  const { status, body, discard } = await get(address, proxyFor(address, proxy), {
    headers: { Accept: accept, ...USER_AGENT },
    signal,
  });
  if (status !== 200 || !body) {
    await discard();
    const hint = status >= 300 && status < 400 ? ' Redirects are not followed.' : '';
    throw new (status >= 400 && status < 500 ? NotThere : Error)(`${url} answered ${String(status)}.${hint}`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_BYTES) throw new Error(`${url} is larger than 512 KiB.`);
    chunks.push(chunk);
  }
  const document: unknown = JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  if (!isObject(document)) throw new Error(`${url} holds no JSON object.`);
  return document;
}

async function get(
  address: string,
  proxy: string | undefined,
  options: { headers: Record<string, string>; signal: AbortSignal },
): Promise<{ status: number; body: object | null; discard: () => unknown }> {
  if (proxy) {
    const body = await (await import('./tunnel.js')).getThrough(proxy, address, options);
    return { status: body.statusCode ?? 0, body, discard: () => body.destroy() };
  }
  const { status, body } = await fetch(address, { ...options, redirect: 'manual' });
  return { status, body, discard: () => body?.cancel() };
}
