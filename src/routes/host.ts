import type { Context } from 'koa';
import { KOA } from '../adapters/koa/host.js';
import type { Host } from '../guard/host.js';

/** Where another framework leaves its own request or context. */
export const FOREIGN_CONTEXT = Symbol('foreign context');

/** The routes run in Koa, but the app's hooks are written for the app's framework. */
export const ROUTES_HOST: Host<Context> = {
  ...KOA,
  forHooks: (ctx: Context & { [FOREIGN_CONTEXT]?: object }) => ctx[FOREIGN_CONTEXT] ?? ctx,
};

/** What the app's routers have taken off the front of the path, such as `/api` in `mount('/api', …)`. */
export function mountPathOf(ctx: Context): string {
  const { originalUrl = ctx.originalUrl } = ctx.req as { originalUrl?: string };
  if (originalUrl === ctx.url) return '';
  const [whole = ''] = originalUrl.replace(/^https?:\/\/[^/]*/i, '').split('?', 1);
  const mount = whole.startsWith('/') && whole.endsWith(ctx.path) ? whole.slice(0, -ctx.path.length) : '';
  // The client has written it, and it goes into a cookie's attributes.
  return mount
    .replace(/\/+$/, '')
    .replace(
      /[^\w/.~%@:!$&'()*+,=-]/g,
      (character) => `%${Buffer.from(character, 'latin1').toString('hex')}`,
    );
}
