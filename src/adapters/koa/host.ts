import type { Context } from 'koa';
import { mergeHeaders } from '../../guard/headers.js';
import type { Host } from '../../guard/host.js';
import type { User } from '../../tokens/presented.js';
import { wrongFramework } from '../misuse.js';
import { keepHeaders } from '../node-response.js';
import { routesAlike } from './spelling.js';

/** What `protect()` puts on `ctx.state`. */
export interface AuthState<Custom extends object = object> {
  user: User<Custom>;
  /** The token that `user` comes from: after a renewal, the new one. */
  token: string;
}

export const KOA: Host<Context> = {
  requestOf: (ctx) => ctx.req,
  pathOf: (ctx) => ctx.path,
  urlOf: (ctx) => ctx.originalUrl,
  routesAlike,
  userOf: (ctx) => (ctx.state as Partial<AuthState>).user,
  setUser(ctx, accepted) {
    const state = ctx.state as Partial<AuthState>;
    if (accepted) {
      state.user = accepted.claims;
      state.token = accepted.text;
    } else {
      delete state.user;
      delete state.token;
    }
  },
  keepHeaders: (ctx, headers) => keepHeaders(ctx.res, headers),
  startRefusal(ctx, status, headers) {
    ctx.status = status;
    if (!ctx.headerSent) mergeHeaders(ctx.res, headers);
  },
};

export function refuseOthers(ctx: Partial<Context>, next: unknown): void {
  if (typeof next !== 'function' || !ctx.state) throw wrongFramework('Koa');
}
