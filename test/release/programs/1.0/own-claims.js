// Names that standards have a use for, and that 1.0 left to the app.
import assert from 'node:assert/strict';
import Koa from 'koa';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const claims = { act: 'one', cnf: { seat: 4 }, scope: 'read', amr: ['pwd'], acr: '2', auth_time: 123 };
const auth = await createTestAuth();
const call = await serve(new Koa().use(auth.protect()).use((ctx) => (ctx.body = ctx.state.user)));

const first = await auth.issue({ subject: 'user-1', claims });
for (const { access_token } of [first, await auth.refresh(first.refresh_token)]) {
  const { body } = await call('/', { token: access_token });
  assert.deepEqual(body, { ...body, ...claims });
}
await auth.close();
