import type { Client } from './client.js';
import { exchangeOf } from './exchange.js';
import { routeUrl, urlOf } from './options.js';
import { isBound } from './proof.js';

/**
 * An access token with time left, and a proof for one use at `url`, for what `fetch` cannot send, such as a WebSocket.
 * There is no proof if the token is not bound. A path is appended to `baseUrl`.
 */
export async function tokenWithProof(
  client: Client,
  url: string | URL,
  method = 'GET',
): Promise<{ token: string; proof: string | undefined }> {
  const exchange = exchangeOf(client);
  const { settings } = exchange;
  // The client never hears what comes of this proof. A request of its own shows whether its clock has jumped, and mends that.
  if (isBound(await client.accessToken())) await (await client.fetch(routeUrl(settings, 'me'))).text();
  const token = await client.accessToken();
  const { href } = new URL(urlOf(settings, String(url)), settings.baseUrl);
  return { token, proof: await exchange.prove(token, href, method.toUpperCase()) };
}
