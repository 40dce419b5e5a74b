// A back end in another process, which has only HTTP and the service key.
import assert from 'node:assert/strict';
import Koa from 'koa';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const serviceKey = 'a-service-key-of-32-characters-or-more';
const auth = await createTestAuth({ serviceKey });
const call = await serve(new Koa().use(auth.routes({ prefix: '/api' })).use((ctx) => (ctx.body = 'mine')));
const ask = async (path, json, method) =>
  (await call(`/api${path}`, { token: serviceKey, json, method })).body;

const { id } = await ask('/admin/users', { username: 'ada', password: 'a-long-password', roles: ['staff'] });
assert.equal((await ask(`/admin/users/${id}`, { locked: true }, 'PATCH')).locked, true);
assert.deepEqual((await ask('/admin/users?user=ada')).items[0].roles, ['staff']);
await ask(`/admin/users/${id}`, undefined, 'DELETE');
assert.deepEqual(await ask('/admin/users'), { items: [], next: null });

const pair = await ask('/admin/sessions', { subject: 'user-1', name: 'Bob', roles: ['buyer'] });
assert.equal((await ask('/admin/sessions?subject=user-1')).items[0].id, pair.session_id);
const check = await call('/api/auth/check?role=buyer', { token: pair.access_token });
assert.deepEqual([check.status, check.headers.get('X-Auth-Subject')], [204, 'user-1']);

const next = await ask('/oauth/token', { grant_type: 'refresh_token', refresh_token: pair.refresh_token });
assert.equal((await ask('/oauth/introspect', { token: next.access_token })).active, true);
await ask('/oauth/revoke', { token: next.refresh_token });
assert.deepEqual(await ask('/oauth/introspect', { token: next.access_token }), { active: false });
assert.deepEqual(await ask('/admin/revoke', { subject: 'user-1' }), { revoked: 0 });
assert.equal((await ask('/admin/events?subject=user-1')).items[0].type, 'session_ended');

// Paths beside Retoken's are the app's.
for (const path of [
  '/admin/reports',
  '/auth/reset',
  '/auth/tokens',
  '/auth/feed',
  '/oauth/callback',
  '/docs',
])
  assert.equal(await ask(path, {}), 'mine', path);
await auth.close();
