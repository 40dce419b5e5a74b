// The strict router has nothing to do with /about, which another router serves with or without the last slash.
import assert from 'node:assert/strict';
import { Router } from '@koa/router';
import Koa from 'koa';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const auth = await createTestAuth();
const pages = new Router().get('/about', (ctx) => (ctx.body = 'about'));
const api = new Router({ prefix: '/api', strict: true }).get('/orders', (ctx) => (ctx.body = []));
const app = new Koa().use(auth.protect({ except: '/about' }));
const call = await serve(app.use(pages.routes()).use(api.routes()));

assert.equal((await call('/api/orders')).status, 401);
assert.equal((await call('/about')).status, 200);
assert.equal((await call('/about/')).status, 200);
await auth.close();
