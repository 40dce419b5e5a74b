// A Hono app with a session cookie, which bun.js and deno.js serve.
// It needs RETOKEN_DATABASE_URL, RETOKEN_SECRET and RETOKEN_ISSUER.
import process from 'node:process';
import { Hono } from 'hono';
import { configFromEnv, createRetoken } from 'retoken';
import { forHono } from 'retoken/hono';

export const port = Number(process.env.PORT ?? 3000);
export const auth = await createRetoken({ sessionCookie: 'on', ...configFromEnv() });

const guard = forHono(auth);
export const app = new Hono();
app.use(guard.routes());
app.use(guard.protect());
app.get('/orders', (c) => c.json({ owner: c.get('user').name }));
