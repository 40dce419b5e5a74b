// Retoken's routes beside the plugins that a Fastify app registers at its root.
import { gzipSync } from 'node:zlib';
import compress from '@fastify/compress';
import cors from '@fastify/cors';
import swagger from '@fastify/swagger';
import test from 'ava';
import Fastify from 'fastify';
import { forFastify } from 'retoken/fastify';
import { startApp } from '../support/app.js';
import { listen, PASSWORD } from '../support/http.js';

const PAGE = 'https://app.example.com';
const DEMO = { username: 'demo', password: PASSWORD };

/** `arrange(app, routes)` registers the routes and the plugins. */
async function start(t, arrange, options) {
  const { auth } = await startApp(t, options);
  const guard = forFastify(auth);
  const app = Fastify();
  arrange(app, guard.routes());
  app.register(async (own) => own.addHook('onRequest', guard.protect()).get('/orders', async () => []));
  await app.ready();
  return { app, api: await listen(t, app.routing) };
}

const preflight = (api, path, method, origin = PAGE) =>
  api.send('OPTIONS', path, {
    headers: {
      Origin: origin,
      'Access-Control-Request-Method': method,
      'Access-Control-Request-Headers': 'retoken-storage',
    },
  });
const allowed = ({ headers }, what) => headers.get(`Access-Control-Allow-${what}`);

for (const [order, withCors] of Object.entries({
  after: (options) => (app, routes) => app.register(routes).register(cors, options),
  before: (options) => (app, routes) => app.register(cors, options).register(routes),
})) {
  test(`with @fastify/cors ${order} the routes, a page may log in with a cookie and end a session`, async (t) => {
    const { api } = await start(t, withCors({ allowedHeaders: ['Authorization'] }), { corsOrigins: PAGE });
    const login = await preflight(api, '/auth/login', 'POST');
    t.is(login.status, 204);
    t.is(allowed(login, 'Headers'), 'retoken-storage');
    const headers = { Origin: PAGE, 'Retoken-Storage': 'cookie' };
    for (const answer of [login, await api.post('/auth/register', DEMO, { headers })])
      t.deepEqual([allowed(answer, 'Origin'), allowed(answer, 'Credentials')], [PAGE, 'true']);
    t.regex(allowed(await preflight(api, '/auth/sessions/1', 'DELETE'), 'Methods'), /DELETE/);
    t.is(allowed(await preflight(api, '/orders', 'GET'), 'Credentials'), null);
  });

  test(`with @fastify/cors ${order} the routes, a preflight is no yes from /auth/check`, async (t) => {
    const { api } = await start(t, withCors({}));
    t.like(await preflight(api, '/auth/check', 'GET'), { status: 401, error: 'token_missing' });
  });

  test(`@fastify/cors ${order} the routes still speaks for an origin that only it lists`, async (t) => {
    const other = 'https://other.example.com';
    const { api } = await start(t, withCors({ origin: other }), { corsOrigins: PAGE });
    const answer = await preflight(api, '/auth/login', 'POST', other);
    t.deepEqual(
      [answer.status, allowed(answer, 'Origin'), allowed(answer, 'Credentials')],
      [204, other, null],
    );
  });
}

test("a preflight that the app's own hook refuses stays refused", async (t) => {
  const refuse = async (_request, reply) => reply.code(429).send();
  const { api } = await start(t, (app, routes) => app.addHook('onRequest', refuse).register(routes), {
    corsOrigins: PAGE,
  });
  t.is((await preflight(api, '/auth/login', 'POST')).status, 429);
});

test('beside @fastify/compress, a gzipped login works, and has the same limit', async (t) => {
  const { api } = await start(t, (app, routes) => app.register(compress).register(routes));
  await api.register();
  const logIn = (fields) =>
    api.send('POST', '/auth/login', {
      body: gzipSync(JSON.stringify(fields)),
      headers: { 'Content-Type': 'application/json', 'Content-Encoding': 'gzip' },
    });
  t.is((await logIn(DEMO)).status, 200);
  t.is((await logIn({ ...DEMO, padding: 'x'.repeat(1_000_000) })).error, 'payload_too_large');
});

test("@fastify/swagger lists only the app's own routes", async (t) => {
  const { app } = await start(t, (app, routes) => app.register(swagger, { openapi: {} }).register(routes));
  t.deepEqual(Object.keys(app.swagger().paths), ['/orders']);
});
