import assert from 'node:assert/strict';
import { Router } from '@koa/router';
import Koa from 'koa';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const owners = new Map([['7', 'ada']]);
const auth = await createTestAuth({
  policies: {
    adult: ({ age }, _ctx, least = 18) => age >= least,
    owner: async (user, ctx) => owners.get(ctx.params.id) === user.sub,
  },
});

const pass = (ctx) => (ctx.status = 204);
const router = new Router()
  .get('/anyone', auth.require(), pass)
  .get('/role', auth.require({ role: ['admin', 'support'] }), pass)
  .get('/claims', auth.require({ claims: { country: 'NZ', teams: 'red' } }), pass)
  .get('/orders/:id', auth.require({ policy: ['adult', 'owner'] }), pass);
const call = await serve(new Koa().use(auth.protect({ optional: true })).use(router.routes()));

const claims = { age: 36, country: 'NZ', teams: ['red', 'blue'] };
const ada = await auth.tokenFor({ subject: 'ada', roles: ['support'], claims });
const bob = await auth.tokenFor('bob');
assert.equal((await call('/anyone', { token: bob })).status, 204);
for (const path of ['/role', '/claims', '/orders/7']) {
  assert.equal((await call(path, { token: ada })).status, 204, path);
  assert.equal((await call(path, { token: bob })).body.error, 'forbidden', path);
  assert.equal((await call(path)).status, 401, path);
}
assert.throws(() => auth.require({ policy: 'unknown' }), { code: 'invalid_setting' });
await auth.close();
