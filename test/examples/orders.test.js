import test from 'ava';
import { createTestAuth } from 'retoken/testing';
import { createApp, policies } from '../../examples/orders/app.js';
import { noteRun, runExample } from '../support/examples.js';
import { listen } from '../support/http.js';

async function shop(t) {
  const auth = await createTestAuth({ policies });
  t.teardown(() => auth.close());
  const api = await listen(t, createApp(auth));
  noteRun(t, 'examples/orders/app.js');
  return async (user, method, path) => api.send(method, path, { token: await auth.tokenFor(user) });
}

test('the server shows its products to anyone, and takes orders from those who register', async (t) => {
  const { api } = await runExample(t, 'orders/server.js');
  t.deepEqual((await api.get('/products')).body, ['bread', 'wine']);
  t.is((await api.post('/orders/bread')).status, 401);

  const { access_token: token } = await api.register();
  const { body: order } = await api.send('POST', '/orders/bread', { token });
  t.deepEqual((await api.get('/orders', token)).body, [order]);
  t.deepEqual((await api.get('/orders', (await api.register('other')).access_token)).body, []);
});

test('wine is for those who can show that they are 18', async (t) => {
  const send = await shop(t);
  const statusFor = async (birthdate) =>
    (await send({ claims: { birthdate } }, 'POST', '/orders/wine')).status;
  const year = new Date().getUTCFullYear();
  t.is(await statusFor(`${year - 18}-01-01`), 201);
  for (const birthdate of [`${year - 17}-12-31`, undefined, null, 0, true, 'long ago'])
    t.is(await statusFor(birthdate), 403);
});

test('only admin and support can remove an order', async (t) => {
  const send = await shop(t);
  const path = `/orders/${(await send('user-1', 'POST', '/orders/bread')).body.id}`;
  t.is((await send('user-1', 'DELETE', path)).status, 403);
  t.is((await send({ subject: 'user-2', roles: ['support'] }, 'DELETE', path)).status, 204);
});
