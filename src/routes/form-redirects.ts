import type { Context } from 'koa';
import type { RetokenError } from '../base/errors.js';
import type { Header } from '../guard/headers.js';
import { localPath, withQuery } from '../guard/redirect.js';
import { ownOrigin, type SiteSettings } from '../guard/site.js';

/** Where a form route sends the browser: to the field `next`, or after a failure back to the form. Never to another origin. */
export function locationAfterForm(ctx: Context, settings: SiteSettings, failure?: RetokenError): Header {
  const own = ownOrigin(ctx.req, settings);
  // Only the browser knows this server's origin if a proxy has changed it unannounced. It resolves a bare path by that.
  const isOwnPage =
    ctx.get('Sec-Fetch-Site') === 'same-origin' || ctx.get('Origin') === own?.replace('http:', 'https:');
  const isMisinformed = isOwnPage && ctx.get('Origin') !== own;
  const origins = [own, isMisinformed ? ctx.get('Origin') : undefined];

  // As far as the body was read. It may be what has failed.
  const fields = Object((ctx.request as { body?: unknown }).body) as Record<string, unknown>;
  const next = localPath(fields.next, origins) ?? '/';
  const back = localPath(fields.back, origins) ?? localPath(ctx.get('Referer'), origins) ?? '/';
  const path = failure ? withQuery(back, { error: failure.code, next }) : next;
  return ['Location', isMisinformed ? path : (own ?? '') + path];
}
