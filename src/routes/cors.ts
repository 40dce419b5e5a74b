import cors from '@koa/cors';
import type { Context } from 'koa';
import type { Settings } from '../config/schema.js';
import type { Exchange } from './route.js';

/** Adds the CORS headers of Retoken's own routes. Resolves to true if that has answered a preflight. */
export type Cors = (exchange: Exchange) => Promise<boolean>;

/** `undefined` if no origin is listed. */
export function corsFor({ corsOrigins = [], renewalHeader }: Settings): Cors | undefined {
  if (corsOrigins.length === 0) return undefined;
  const middleware = cors({
    origin: (ctx) => corsOrigins.find((origin) => origin === ctx.get('Origin')) ?? '',
    credentials: true,
    exposeHeaders: [renewalHeader, 'Token-Expired', 'WWW-Authenticate', 'Retry-After'],
    maxAge: 7200,
  });
  return async ({ ctx, headers }) => {
    const standIn = {
      method: ctx.method,
      get: (name: string) => ctx.get(name),
      set: (name: string, value: string) => headers.push([name, value]),
      vary: (name: string) => headers.push(['Vary', name]),
    };
    await middleware(standIn as unknown as Context, () => Promise.resolve());
    return 'status' in standIn;
  };
}
