import type { Client } from './client.js';
import { exchangeOf, resolved } from './exchange.js';

/**
 * An access token with time left, and a proof for one use at `url`, for what `fetch` cannot send, such as a WebSocket.
 * There is no proof if the token is not bound.
 */
export async function tokenWithProof(
  client: Client,
  url: string | URL,
  method = 'GET',
): Promise<{ token: string; proof: string | undefined }> {
  const token = await client.accessToken();
  return {
    token,
    proof: await exchangeOf(client).prove(token, resolved(String(url)).href, method.toUpperCase()),
  };
}
