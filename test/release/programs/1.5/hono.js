import assert from 'node:assert/strict';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const auth = await createTestAuth({
  authenticate: ({ username }) => ({ subject: username }),
  policies: { own: (user, c) => c.req.param('id') === user.sub },
});
const { routes, protect, require } = forHono(auth);
const app = new Hono().use('/api/*', routes()).use(protect({ except: ['GET /products'] }));
app.get('/products', (c) => c.text(c.get('user')?.sub ?? 'guest'));
app.get('/users/:id', require({ policy: 'own' }), (c) => c.text(c.get('user').sub));
const call = await serve(getRequestListener(app.fetch));

const json = { username: 'ada', password: 'secret' };
const token = (await call('/api/auth/login', { json })).body.access_token;
assert.equal((await call('/products')).body, 'guest');
assert.equal((await call('/users/ada', { token })).body, 'ada');
assert.equal((await call('/users/bob', { token })).status, 403);
assert.equal((await app.request('/users/ada')).status, 401);
auth.advance('15m');
assert.ok((await call('/users/ada', { token })).headers.get('ReToken'));
await auth.close();
