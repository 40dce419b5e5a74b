// Calls that are handed to map, forEach, then and on, which add arguments and a `this` of their own.
import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import Koa from 'koa';
import { createRetoken, decodeToken } from 'retoken';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const auth = await Promise.resolve({ accessTtl: '5m' }).then(createRetoken);
const users = [{ subject: 'user-1', roles: ['staff'] }, { subject: 'user-2' }];

const pairs = await Promise.all(users.map(auth.issue));
const tokens = pairs.map((pair) => pair.access_token);
assert.equal(tokens.map(decodeToken)[1].claims.sub, 'user-2');
const user = await Promise.resolve(pairs[0].refresh_token)
  .then(auth.refresh)
  .then((pair) => pair.access_token)
  .then(auth.verify);
assert.equal(user.sub, 'user-1');

const app = new Koa();
const guards = [
  ...[{ prefix: '/v1' }, { prefix: '/v2' }].map(auth.routes),
  ...[{ optional: true }].map(auth.protect),
  ...[{}, { role: 'staff' }].map(auth.require),
];
guards.forEach(app.use, app);
const call = await serve(app.use((ctx) => (ctx.body = 'in')));
assert.equal((await call('/v2/auth/me', { token: tokens[1] })).status, 200);
assert.equal((await call('/', { token: tokens[0] })).status, 200);
assert.equal((await call('/', { token: tokens[1] })).status, 403);

assert.deepEqual(await Promise.all([{ subject: 'user-1' }].map(auth.revoke)), [{ revoked: 1 }]);
const bus = new EventEmitter().on('fired', auth.revoke).on('stop', auth.close);
const ended = new Promise((resolve) => auth.on('session_ended', resolve));
bus.emit('fired', { subject: 'user-2' });
assert.equal((await ended).subject, 'user-2');
bus.emit('stop');

const [testAuth] = await Promise.all([{}].map(createTestAuth));
const [token] = await Promise.all(['user-3'].map(testAuth.tokenFor));
['20m', '1m'].forEach(testAuth.advance);
await assert.rejects(testAuth.verify(token), { code: 'token_expired' });
await Promise.resolve().finally(testAuth.close);
