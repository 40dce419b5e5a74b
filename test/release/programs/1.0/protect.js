import assert from 'node:assert/strict';
import { Router } from '@koa/router';
import Koa from 'koa';
import compose from 'koa-compose';
import { allowAnonymous } from 'retoken';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const auth = await createTestAuth();
const token = await auth.tokenFor('user-1');
const greet = (ctx) => (ctx.body = ctx.state.user?.sub ?? 'guest');

const except = ['/', '/public/*rest', /^\/docs\//, async (ctx) => ctx.query.preview === 'yes'];
const router = new Router().get('/products/:id', allowAnonymous(), greet).get('/orders', greet);
const call = await serve(new Koa().use(auth.protect({ except })).use(router.routes()).use(greet));
for (const path of ['/', '/public/a/b', '/PUBLIC/a?x=1', '/docs/a', '/any?preview=yes', '/products/7']) {
  assert.equal((await call(path)).body, 'guest', path);
  assert.equal((await call(path, { token: 'nonsense' })).body, 'guest', path);
  assert.equal((await call(path, { token })).body, 'user-1', path);
}
for (const path of ['/orders', '/publicity']) assert.equal((await call(path)).status, 401, path);
assert.match((await call('/orders')).headers.get('WWW-Authenticate'), /^Bearer /);
const headers = { Origin: 'https://example.com', 'Access-Control-Request-Method': 'GET' };
assert.equal((await call('/orders', { method: 'OPTIONS', headers })).status, 204);

const optional = await serve(new Koa().use(compose([auth.protect({ optional: true }), greet])));
assert.equal((await optional('/')).body, 'guest');

const billing = new Router({ prefix: '/billing' })
  .use('', auth.protect({ audience: 'billing' }))
  .get('/prices', allowAnonymous(), greet)
  .get('/bills', greet);
const inRouter = await serve(new Koa().use(billing.routes()));
const forBilling = await auth.tokenFor({ audience: 'billing' });
assert.equal((await inRouter('/billing/prices')).body, 'guest');
assert.equal((await inRouter('/billing/bills', { token })).body.error, 'token_invalid');
assert.equal((await inRouter('/billing/bills', { token: forBilling })).body, 'user-1');
await auth.close();
