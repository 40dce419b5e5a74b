import type { Context } from 'koa';
import { RetokenError } from '../../base/errors.js';

interface Holder {
  body?: unknown;
  rawBody?: unknown;
}

/** `{}` with room for spaces and a line end. */
const LONGEST_EMPTY = 8;

export function isEmpty(body: unknown): boolean {
  if (body instanceof Uint8Array) return body.length === 0;
  return typeof body === 'object' && body !== null ? Object.keys(body).length === 0 : (body ?? '') === '';
}

/**
 * The body that other middleware has read, parsed or as it came: Koa's parsers keep it on `ctx.request`, and those of
 * Express and of serverless platforms on `req`. Throws if it is gone, since a request must not pass for a smaller one.
 */
export function leftByHost(ctx: Context): unknown {
  const holders = [ctx.request, ctx.req] as Holder[];
  const left = [...holders.map(({ body }) => body), ...holders.map(({ rawBody }) => rawBody)];
  const found = left.find((body) => !isEmpty(body));
  if (found !== undefined || !ctx.req.readableDidRead) return found;

  // A parser leaves an empty object for `{}`, but some also do for a body that they could not read.
  const mayBeEmpty = ctx.get('Content-Encoding') !== '' || Number(ctx.get('Content-Length')) <= LONGEST_EMPTY;
  if (mayBeEmpty && left.some((body) => body !== undefined)) return undefined;
  throw new RetokenError(
    'invalid_request',
    'Other middleware has read the body, and kept nothing of it. If the body is valid, mount routes() before that.',
  );
}

/** The body as it was sent, which some parsers keep beside what they made of it. */
export function textKeptByHost(ctx: Context): string | undefined {
  const kept = ([ctx.request, ctx.req] as Holder[])
    .map(({ rawBody }) => rawBody)
    .find((raw) => !isEmpty(raw));
  return typeof kept === 'string' || Buffer.isBuffer(kept) ? kept.toString() : undefined;
}

/** The fewest bytes that a parsed body can have had once it was inflated, whether as JSON or as a form. */
export function leastSizeOf(ctx: Context, body: unknown): number {
  const { 'content-length': length, 'content-encoding': encoding } = ctx.req.headers;
  if (length !== undefined && encoding === undefined) return Number(length);
  return Buffer.byteLength(textKeptByHost(ctx) ?? '') || bytesIn(body);
}

/** Its names and its texts, and one for each value's separator. */
function bytesIn(value: unknown): number {
  if (typeof value === 'string') return Buffer.byteLength(value);
  if (typeof value !== 'object' || value === null) return 0;
  const parts: unknown[] = Array.isArray(value) ? value : Object.entries(value).flat();
  return parts.reduce<number>((sum, part) => sum + bytesIn(part) + 1, 0);
}
