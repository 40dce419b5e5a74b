import { mergeHeaders, type ResponseHeaders } from '../../guard/headers.js';
import type { Answer } from '../../routes/exchange.js';
import { asBytes } from '../internals.js';

const AS_TEXT = ['Content-Type', 'text/plain; charset=utf-8'] as const;

/** Not by `instanceof`: servers bring classes of their own, and @hono/node-server replaces the global one. */
export function isResponse(value: unknown): value is Response {
  const { status, headers, clone } = Object(value) as Partial<Response>;
  return typeof status === 'number' && typeof headers?.get === 'function' && typeof clone === 'function';
}

/** On a copy, since an app may send one response to many users, and the headers of a redirect cannot be changed. */
export function withHeaders(response: Response, added: ResponseHeaders): Response {
  const { status, statusText } = response;
  // A WebSocket's upgrade and `Response.error()` cannot be copied.
  if (status < 200) return response;
  const headers = merged(new Headers(response.headers), added);
  return new Response(response.body, { status, statusText, headers });
}

export function responseOf({ method }: Request, answer: Answer): Response {
  const { status, headers, body } = asBytes(answer);
  const init = { status, headers: merged(new Headers(), headers) };
  if (method !== 'HEAD' || !body) return new Response(body, init);
  init.headers.set('Content-Length', String(body.length));
  return new Response(null, init);
}

/** `errorBody` may give text or a whole response, as in Hono. */
export function responseOfRefusal(request: Request, { status, headers, body }: Answer): Response {
  const untyped = headers.filter(([name]) => name !== 'Content-Type');
  if (isResponse(body)) return withHeaders(body, untyped);
  return responseOf(request, {
    status,
    headers: typeof body === 'string' ? [...untyped, AS_TEXT] : untyped,
    body,
  });
}

function merged(headers: Headers, added: ResponseHeaders): Headers {
  mergeHeaders(
    {
      getHeader: (name) => headers.get(name),
      setHeader: (name, value: string) => headers.set(name, value),
      removeHeader: (name) => headers.delete(name),
      addCookie: (cookie) => headers.append('Set-Cookie', cookie),
    },
    added,
  );
  return headers;
}
