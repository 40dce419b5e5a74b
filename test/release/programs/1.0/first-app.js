// A Koa app with built-in accounts, which is restarted on its data folder.
import assert from 'node:assert/strict';
import { Router } from '@koa/router';
import Koa from 'koa';
import { createRetoken } from 'retoken';
import { serve } from '../serve.js';

async function start() {
  const auth = await createRetoken({ dataDir: './data', registration: 'open' });
  const router = new Router().get('/orders', (ctx) => {
    ctx.body = { owner: ctx.state.user.name, token: ctx.state.token };
  });
  return { auth, call: await serve(new Koa().use(auth.routes()).use(auth.protect()).use(router.routes())) };
}

const json = { username: 'ada', password: 'a-long-password' };
const before = await start();
const { status, body: pair } = await before.call('/auth/register', { json });
assert.equal(status, 201);
await before.auth.close();

const { auth, call } = await start();
const token = pair.access_token;
assert.deepEqual((await call('/orders', { token })).body, { owner: 'ada', token });
assert.equal((await call('/orders')).body.error, 'token_missing');
assert.equal((await call('/auth/me', { token })).body.sid, pair.session_id);
assert.equal((await call('/auth/refresh', { json: pair })).body.session_id, pair.session_id);

const other = (await call('/auth/login', { json })).body.access_token;
assert.equal((await call('/auth/sessions', { token })).body.items.length, 2);
const change = { current_password: json.password, new_password: 'another-long-password' };
assert.equal((await call('/auth/password', { token, json: change })).status, 204);
assert.equal((await call('/orders', { token: other })).body.error, 'token_revoked');

assert.equal((await call('/auth/invalidate', { method: 'POST', token })).status, 204);
assert.equal((await call('/orders', { token })).body.error, 'token_revoked');
await auth.close();
