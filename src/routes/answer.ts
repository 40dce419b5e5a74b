import type { Context } from 'koa';
import { RetokenError } from '../base/errors.js';
import { prepareError } from '../middleware/response.js';
import type { Core } from '../sessions/core.js';

type Parts = Pick<Core, 'settings' | 'log'>;

/** `path` is the route's own, without a prefix. */
function isWrapped({ settings }: Parts, path: string): boolean {
  return settings.envelope && /^\/(auth|admin)\//.test(path);
}

export function sendResult(parts: Parts, ctx: Context, path: string, status: number, body: unknown): void {
  ctx.status = status;
  if (status !== 204) ctx.body = isWrapped(parts, path) ? { code: status, message: 'ok', data: body } : body;
}

/** Every failure of a route ends here. The details of an unexpected one go to the log alone. */
export function sendError(parts: Parts, ctx: Context, path: string, thrown: unknown): void {
  const error =
    thrown instanceof RetokenError
      ? thrown
      : new RetokenError('internal_error', 'Something went wrong here.');
  if (error !== thrown) {
    parts.log.error({ error: thrown, path, at: framesOf(thrown) }, 'A request failed.');
  } else if (error.code === 'unavailable' && error.cause) {
    parts.log.warn({ error, path }, 'A request could not be served.');
  }
  const body = prepareError(ctx, error, parts.settings.scheme);
  ctx.body = isWrapped(parts, path) ? { code: error.status, message: error.message, data: body } : body;
}

function framesOf(error: unknown): string[] | undefined {
  return error instanceof Error ? error.stack?.match(/(?<=^ +at ).*/gm)?.slice(0, 5) : undefined;
}
