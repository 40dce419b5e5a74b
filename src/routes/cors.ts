import cors from '@koa/cors';
import type { Middleware } from 'koa';
import type { Settings } from '../config/schema.js';

/** CORS for Retoken's own routes, or `undefined` if no origin is listed. */
export function corsFor({ corsOrigins = [], renewalHeader }: Settings): Middleware | undefined {
  if (corsOrigins.length === 0) return undefined;
  return cors({
    origin: (ctx) => corsOrigins.find((origin) => origin === ctx.get('Origin')) ?? '',
    credentials: true,
    exposeHeaders: [renewalHeader, 'Token-Expired', 'WWW-Authenticate', 'Retry-After'],
    maxAge: 7200,
  });
}
