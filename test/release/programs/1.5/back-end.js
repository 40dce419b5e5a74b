// What a back end with only HTTP and the service key gained.
import assert from 'node:assert/strict';
import Koa from 'koa';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const serviceKey = 'a-service-key-of-32-characters-or-more';
const auth = await createTestAuth({ serviceKey });
const call = await serve(new Koa().use(auth.routes()));
const ask = async (path, json, method) => (await call(path, { token: serviceKey, json, method })).body;

const device = { username: 'ada', ip: '203.0.113.7', user_agent: 'Phone' };
const pair = await ask('/admin/sessions', { subject: 7, ...device, session_ttl: '1d', idle_ttl: '2h' });
await ask('/admin/sessions', { subject: 7, remember: false });
assert.deepEqual(await ask('/admin/revoke', { user: 'ada', except: pair.session_id }), { revoked: 1 });

const session = await ask(`/admin/sessions/${pair.session_id}`, { claims: { org: 'b' } }, 'PATCH');
assert.deepEqual(session, { ...session, ...device });
assert.deepEqual(await ask('/admin/user-changed', { subject: 7, roles: ['admin'] }), { changed: 1 });

const check = await call('/auth/check/envoy?role=admin&path=/orders', { token: pair.access_token });
assert.equal(check.status, 200);
assert.equal((await auth.verify(check.headers.get('ReToken'))).org, 'b');
await auth.close();
