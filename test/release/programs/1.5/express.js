import assert from 'node:assert/strict';
import express5 from 'express';
import express4 from 'express4';
import { currentUser } from 'retoken';
import { forExpress } from 'retoken/express';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

for (const express of [express4, express5]) {
  const auth = await createTestAuth({
    ambientUser: true,
    authenticate: ({ username }) => ({ subject: username, roles: ['buyer'] }),
    getToken: (req) => req.query.token,
    policies: { own: (user, req) => req.params.id === user.sub },
    errorBody: (error, req) => ({ reason: error.code, path: req.path }),
  });
  const { routes, protect, require } = forExpress(auth);
  const app = express().use(express.json()).use('/api', routes());
  app.use(protect({ except: ['GET /products', '/public/*', (req) => req.path === '/health'] }));
  app.get(['/products', '/public/logo', '/health'], (req, res) => res.json(req.user?.sub ?? 'guest'));
  app.get('/users/:id', [{ role: 'buyer' }, { policy: 'own' }].map(require), (req, res) =>
    res.json([req.user.sub, currentUser().sub]),
  );
  const call = await serve(app);

  const json = { username: 'ada', password: 'secret' };
  const token = (await call('/api/auth/login', { json })).body.access_token;
  for (const path of ['/products', '/public/logo', '/health']) assert.equal((await call(path)).body, 'guest');
  assert.equal((await call('/products', { method: 'POST' })).status, 401);
  assert.deepEqual((await call(`/users/ada?token=${token}`)).body, ['ada', 'ada']);
  assert.deepEqual((await call('/users/bob', { token })).body, { reason: 'forbidden', path: '/users/bob' });
  auth.advance('15m');
  assert.ok((await call('/users/ada', { token })).headers.get('ReToken'));
  await auth.close();
}
