import test from 'ava';
import { SERVICE_KEY } from '../support/app.js';
import { runExample } from '../support/examples.js';
import { claimsOf, clientFor } from '../support/http.js';

for (const file of ['express/server.js', 'fastify.js', 'fetch.js', 'hono.js']) {
  test(`examples/${file} opens one route, guards another, and keeps a third for admins`, async (t) => {
    const api = clientFor(`${(await runExample(t, file, { serviceKey: SERVICE_KEY })).url}/api`);
    t.is((await api.get('/products')).status, 200);
    t.is((await api.get('/orders')).error, 'token_missing');

    const { access_token: token } = await api.register();
    const { sub } = claimsOf(token);
    t.deepEqual((await api.get('/orders', token)).body, { owner: sub });
    t.is((await api.get('/sales', token)).status, 403);
    await api.send('PATCH', `/admin/users/${sub}`, { token: SERVICE_KEY, json: { roles: ['admin'] } });
    t.is((await api.get('/sales', token)).status, 200);

    await api.invalidate(token);
    t.is((await api.get('/orders', token)).error, 'token_revoked');
  });
}
