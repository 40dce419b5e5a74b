import assert from 'node:assert/strict';
import Fastify from 'fastify';
import { forFastify } from 'retoken/fastify';
import { createTestAuth } from 'retoken/testing';

const auth = await createTestAuth({
  authenticate: ({ username }) => ({ subject: username }),
  policies: { own: (user, request) => request.params.id === user.sub },
});
const { routes, protect, require } = forFastify(auth);
const app = Fastify();
app.register(routes(), { prefix: '/api' });
app.addHook('onRequest', protect({ except: ['GET /products'] }));
app.get('/products', async (request) => request.user?.sub ?? 'guest');
app.get('/users/:id', { onRequest: require({ policy: 'own' }) }, async (request) => request.user.sub);

const payload = { username: 'ada', password: 'secret' };
const pair = (await app.inject({ method: 'POST', url: '/api/auth/login', payload })).json();
const headers = { authorization: `Bearer ${pair.access_token}` };
assert.equal((await app.inject('/products')).body, 'guest');
assert.equal((await app.inject('/users/ada')).json().error, 'token_missing');
assert.equal((await app.inject({ url: '/users/ada', headers })).body, 'ada');
assert.equal((await app.inject({ url: '/users/bob', headers })).statusCode, 403);
auth.advance('15m');
assert.ok((await app.inject({ url: '/users/ada', headers })).headers.retoken);
await Promise.all([app.close(), auth.close()]);
