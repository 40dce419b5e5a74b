// A service with no database, which finds the keys of another by discovery.
import assert from 'node:assert/strict';
import Koa from 'koa';
import { createVerifier, currentUser } from 'retoken';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const { url } = await serve((req, res) => service.callback()(req, res));
const auth = await createTestAuth({ issuer: url });
const service = new Koa().use(auth.routes());

const rejected = [];
const { protect, require, verify, close } = await createVerifier({
  trust: { issuer: url, audience: 'api', authority: url },
  validators: (token) => token === 'old' && { sub: 'user-9' },
  policies: { staff: (user) => user.roles.includes('staff') },
  getToken: (ctx) => ctx.query.token,
  onVerified: (user) => user.sub !== 'mallory',
  onRejected: (error) => rejected.push(error.code),
  errorBody: ({ status }) => ({ status }),
  ambientUser: true,
  header: 'X-Token',
  scheme: '',
  clockSkew: '10s',
  logLevel: 'warn',
});
const app = new Koa().use(protect()).use(require({ policy: 'staff' }));
const call = await serve(app.use((ctx) => (ctx.body = currentUser().sub)));

const token = await auth.tokenFor({ subject: 'ada', roles: ['staff'] });
assert.equal((await verify(token)).sub, 'ada');
assert.equal((await call('/', { headers: { 'X-Token': token } })).body, 'ada');
assert.deepEqual((await call('/?token=old')).body, { status: 403 });
assert.deepEqual(rejected, ['forbidden']);
await Promise.all([close(), auth.close()]);
