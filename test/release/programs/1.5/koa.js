// What routes(), protect() and require() gained.
import assert from 'node:assert/strict';
import { Router } from '@koa/router';
import Koa from 'koa';
import mount from 'koa-mount';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const auth = await createTestAuth();
const pass = (ctx) => (ctx.status = 204);
const router = new Router()
  .all('/products', pass)
  .get('/api/admin/users', pass)
  .get('/shop', auth.require({ has: ['shop'] }), pass)
  .get('/danger', auth.require({ maxAge: '5m' }), pass);
const app = new Koa()
  .use(mount('/api', auth.routes({ only: ['auth', 'well-known'], docs: true })))
  .use(auth.protect({ except: 'GET /products' }));
const call = await serve(app.use(router.routes()));

const token = await auth.tokenFor();
assert.equal((await call('/api/admin/users', { token })).status, 204);
assert.ok((await call('/api/openapi.json')).body.paths);
const { jwks_uri } = (await call('/api/.well-known/openid-configuration')).body;
assert.equal(jwks_uri, `${call.url}/api/.well-known/jwks.json`);

assert.equal((await call('/products', { method: 'HEAD' })).status, 204);
assert.equal((await call('/products', { method: 'POST' })).status, 401);
assert.match((await call('/shop', { token })).headers.get('WWW-Authenticate'), /insufficient_scope/);

assert.match((await call('/danger', { token })).headers.get('Vary'), /Authorization/);
auth.advance('6m');
assert.equal((await call('/danger', { token })).body.error, 'insufficient_user_authentication');
const { access_token } = await Promise.resolve(token).then(auth.reauthenticate);
assert.equal((await call('/danger', { token: access_token })).status, 204);

await auth.revoke({ token });
assert.equal((await call('/products', { token })).headers.get('Token-Ignored'), 'token_revoked');
await auth.close();
