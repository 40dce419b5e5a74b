import assert from 'node:assert/strict';
import jwt from 'jsonwebtoken';
import Koa from 'koa';
import { createTestAuth, unsafeAcceptAnyToken } from 'retoken/testing';
import { serve } from '../serve.js';

const greet = (ctx) => (ctx.body = ctx.state.user?.sub ?? 'guest');
const { tokenFor, advance, protect, require, close } = await createTestAuth({
  accessTtl: '10m',
  secretFile: 'only-in-production.txt',
});
const call = await serve(new Koa().use(protect()).use(greet));

const token = await tokenFor();
assert.equal((await call('/', { token })).headers.get('ReToken'), null);
advance('6m');
const renewed = (await call('/', { token })).headers.get('ReToken');
assert.equal((await call('/', { token: renewed })).body, 'user-1');
advance(2 * 60 * 60);
const late = await call('/', { token });
assert.deepEqual([late.body.error, late.headers.get('Token-Expired')], ['token_expired', 'true']);

// A unit test gives the middleware a context of its own making.
const next = async () => (ctx.body = 'reached');
const ctx = { state: { user: { sub: 'ada', roles: ['admin'] } } };
await require({ role: 'admin' })(ctx, next);
assert.equal(ctx.body, 'reached');
await close();

const standIn = unsafeAcceptAnyToken({ except: '/', header: 'X-Token', scheme: '' });
const lax = await serve(new Koa().use(standIn).use(greet));
assert.equal((await lax('/')).body, 'guest');
assert.equal((await lax('/orders')).status, 401);
assert.equal((await lax('/orders', { headers: { 'X-Token': jwt.sign({ sub: 'bob' }, 'any') } })).body, 'bob');
