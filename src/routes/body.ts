import type { Context } from 'koa';
import bodyParser from 'koa-bodyparser';
import { RetokenError } from '../base/errors.js';
import { isDeeperThan, isObject, MAX_DEPTH } from '../tokens/claims.js';

const MAX_BODY_BYTES = 64 * 1024;
const JSON_TYPE = 'application/json';
const FORM_TYPE = 'application/x-www-form-urlencoded';
const ENCODINGS = ['', 'identity', 'gzip', 'deflate'];

// The limits apply after decompression, and to a chunked body as it arrives.
const parse = bodyParser({
  jsonLimit: `${String(MAX_BODY_BYTES)}b`,
  formLimit: `${String(MAX_BODY_BYTES)}b`,
});

/** The request's body, parsed here unless the app's own parser has done it. No body gives an empty object. */
export async function readBody(ctx: Context): Promise<unknown> {
  const length = Number(ctx.req.headers['content-length'] ?? NaN);
  if (length > MAX_BODY_BYTES) throw tooLarge(ctx);
  if (length === 0) return {};
  const type = ctx.request.is(JSON_TYPE, FORM_TYPE);
  if (type === null) return {};
  if (type === false) throw unsupported(`Send the body with Content-Type: ${JSON_TYPE} or ${FORM_TYPE}.`);

  if (!ctx.req.readableDidRead) prepareToParse(ctx);
  try {
    await parse(ctx, () => Promise.resolve());
  } catch (error) {
    throw refusalOf(ctx, error);
  }

  const { body, rawBody } = ctx.request as { body: unknown; rawBody?: string };
  if (type === FORM_TYPE && rawBody?.startsWith('{')) {
    throw new RetokenError(
      'invalid_request',
      `The body is JSON, so send it with Content-Type: ${JSON_TYPE}.`,
    );
  }
  if (rawBody?.includes('\ufffd') && hasGrown(ctx, rawBody, length)) throw notUtf8();
  if (isDeeperThan(body, MAX_DEPTH)) {
    throw new RetokenError('invalid_request', `The body must be at most ${String(MAX_DEPTH)} levels deep.`);
  }
  return body;
}

/**
 * Decoding turns each letter of another encoding into U+FFFD, which would make different passwords the same. That
 * takes more bytes than the letter did, whereas a U+FFFD that was really sent takes as many.
 */
function hasGrown(ctx: Context, decoded: string, sentBytes: number): boolean {
  return ctx.get('Content-Encoding') === '' && Buffer.byteLength(decoded) > sentBytes;
}

function prepareToParse(ctx: Context): void {
  // Not Brotli: a few bytes of it can claim 16 MiB before the limit is reached.
  if (!ENCODINGS.includes(ctx.get('Content-Encoding')))
    throw unsupported('Send the body uncompressed, or with Content-Encoding gzip or deflate.');
  // An app's parser that did not take this type leaves an empty object, and one that was switched off a flag.
  if (isObject(ctx.request.body) && Object.keys(ctx.request.body).length === 0) ctx.request.body = undefined;
  if (ctx.disableBodyParser) ctx.disableBodyParser = false;
}

/** The parser's own message is never passed on: it quotes the body. */
function refusalOf(ctx: Context, error: unknown): RetokenError {
  const { status, body } = error as { status?: number; body?: string };
  if (status === 413) return tooLarge(ctx);
  if (body?.includes('\ufffd')) return notUtf8();
  dropRest(ctx);
  return new RetokenError(
    'invalid_request',
    error instanceof SyntaxError || ctx.get('Content-Encoding') === ''
      ? 'The body is not a valid JSON object.'
      : 'The body does not match its Content-Encoding.',
  );
}

/** Reads on, so that a client that is still sending gets to see the answer, and can use its connection again. */
function dropRest(ctx: Context): void {
  ctx.req.unpipe().resume();
}

function tooLarge(ctx: Context): RetokenError {
  dropRest(ctx);
  return new RetokenError('payload_too_large', 'The body must be at most 64 KiB.');
}

function notUtf8(): RetokenError {
  return new RetokenError('invalid_request', 'The body is not UTF-8. Send it in that encoding.');
}

function unsupported(advice: string): RetokenError {
  return new RetokenError('unsupported_media_type', advice);
}
