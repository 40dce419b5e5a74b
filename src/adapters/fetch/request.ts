import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';

/* A fetch `Request`, as the routes read one. */

/** The routes read on after a refusal, so that a client that is still sending sees it. No server's timeout may end that here. */
const MAX_READ_BYTES = 2 ** 20;

/** Not by `instanceof`: servers bring classes of their own. */
export const isRequest = (value: unknown): boolean =>
  typeof (value as Partial<Request> | undefined)?.headers?.get === 'function';

export function messageOfRequest(request: Request, ip: string | undefined): IncomingMessage {
  const { protocol, host, pathname, search } = new URL(request.url);
  const headers: Record<string, string> = { host };
  request.headers.forEach((value, name) => (headers[name] = value));
  const socket = {
    remoteAddress: ip,
    encrypted: protocol === 'https:',
    // A login that waits for its turn is given up only on a socket that has read something.
    bytesRead: 1,
    get destroyed() {
      return request.signal.aborted;
    },
  };
  // As in HTTP/2, no header need announce the body.
  const message = { method: request.method, url: pathname + search, headers, httpVersionMajor: 2, socket };
  return message as unknown as IncomingMessage;
}

export function bodyOfRequest({ body }: Request): Readable | undefined {
  return body ? Readable.from(startOf(body)) : undefined;
}

async function* startOf(body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of body) {
    yield chunk;
    size += chunk.length;
    if (size > MAX_READ_BYTES) return;
  }
}
