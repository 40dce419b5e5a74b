// The app's directory is busy for a while. That says nothing about the password.
import assert from 'node:assert/strict';
import Koa from 'koa';
import { RetokenError } from 'retoken';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

let isBusy = true;
const auth = await createTestAuth({
  loginLimit: '2/15m',
  authenticate({ username }) {
    if (isBusy) throw new RetokenError('rate_limited', 'The directory is busy.', { retryAfter: 7 });
    return { subject: username };
  },
});
const call = await serve(new Koa().use(auth.routes()));
const login = () => call('/auth/login', { json: { username: 'ada', password: 'secret' } });

for (const { status, headers } of [await login(), await login()])
  assert.deepEqual([status, headers.get('Retry-After')], [429, '7']);
isBusy = false;
assert.equal((await login()).status, 200);
await auth.close();
