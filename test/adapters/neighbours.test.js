// The adapters beside other middleware, and in routers that are put together in unusual ways.
import { getRequestListener } from '@hono/node-server';
import test from 'ava';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { cors } from 'hono/cors';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { asParts, startCookieApp } from '../support/cookies.js';
import { startApp } from '../support/app.js';
import { listen } from '../support/http.js';

const auth = await createTestAuth();
test.after.always(() => auth.close());
const guard = forExpress(auth);
const reached = (_req, res) => res.send('Reached');

async function statusesOf(t, app, paths) {
  const api = await listen(t, app);
  return Promise.all(paths.map(async (path) => (await api.get(path)).status));
}

for (const [name, express] of Object.entries({ 'Express 4': express4, 'Express 5': express5 })) {
  test(`${name}: require() judges the token's claims, whatever other middleware puts in req.user`, async (t) => {
    const asAdmin = (req, _res, next) => ((req.user = { roles: ['admin'] }), next());
    const app = express().use(
      guard.protect({ optional: true }),
      asAdmin,
      guard.require({ role: 'admin' }),
      reached,
    );
    const api = await listen(t, app);
    t.is((await api.get('/')).status, 401);
    t.is((await api.get('/', await auth.tokenFor())).status, 403);
  });

  test(`${name}: the slashes at a mount point count`, async (t) => {
    const app = express().enable('strict routing');
    app.use('/api', guard.protect({ except: ['/api', '/api/health'] })).use(reached);
    t.deepEqual(
      await statusesOf(t, app, ['/api', '/api/health?a=b', '/api/', '/api//', '/api//health']),
      [200, 200, 401, 401, 401],
    );
  });

  test(`${name}: a strict router counts as a route's handler, in a sub-app, and in itself`, async (t) => {
    const strict = () => express.Router({ caseSensitive: true, strict: true }).use(reached);
    const looped = strict();
    const mounts = [
      (app) => app.all(/.*/, strict()),
      (app) => app.use(express().use(strict())),
      (app) => app.use(looped.use('/v1', looped)),
    ];
    for (const mount of mounts) {
      const app = mount(express().use(guard.protect({ except: '/open' })));
      t.deepEqual(await statusesOf(t, app, ['/open', '/OPEN', '/open/']), [200, 401, 401]);
    }
  });
}

test("Fastify: a route's response schema leaves a refusal whole", async (t) => {
  const response = {
    '4xx': { type: 'object', required: ['message'], properties: { message: { type: 'string' } } },
  };
  const app = Fastify().addHook('onRequest', forFastify(auth).protect());
  const refusal = await app.get('/', { schema: { response } }, async () => 'Reached').inject('/');
  t.regex(refusal.headers['content-type'], /^application\/json/);
  t.is(refusal.json().error, 'token_missing');
});

test('Hono: the routes take a form that was read before them, and say so if it is gone', async (t) => {
  async function refreshAfter(read) {
    const app = new Hono().onError(({ message }, c) => c.text(message, 500));
    app.use((c, next) => read(c.req).then(next), forHono(auth).routes());
    const { url } = await listen(t, getRequestListener(app.fetch, { overrideGlobalObjects: false }));
    const { refresh_token } = await auth.issue({ subject: 'user-1' });
    const body = new URLSearchParams({ grant_type: 'refresh_token', refresh_token });
    return fetch(`${url}/oauth/token`, { method: 'POST', body });
  }
  t.is((await refreshAfter((req) => req.formData())).status, 200);
  t.regex(await (await refreshAfter((req) => req.raw.text())).text(), /Mount routes\(\) before that/);
});

test('Hono: a form route takes a multipart form that was read before it', async (t) => {
  const app = new Hono();
  app.use((c, next) => c.req.formData().then(next), forHono((await startCookieApp(t)).auth).routes());
  const answer = await app.request('/auth/form/logout', { method: 'POST', body: asParts({ next: '/a' }) });
  t.is(answer.headers.get('Location'), 'http://localhost/a');
});

test("Hono: a handler's Vary is kept beside cors(), and in a response that cannot be changed", async (t) => {
  const { url } = await listen(t, (_req, res) => res.setHeader('Vary', 'Accept-Language').end());
  const { access_token } = await auth.issue({ subject: 'user-1' });
  const protect = forHono(auth).protect();
  for (const chain of [[protect], [cors(), protect], [protect, cors()]]) {
    for (const handler of [(c) => c.json({}, 200, { Vary: 'Accept-Language' }), () => fetch(url)]) {
      const app = new Hono().use(...chain).get('/', handler);
      const answer = await app.request('/', { headers: { Authorization: `Bearer ${access_token}` } });
      t.is(answer.headers.get('Vary'), 'Accept-Language, Authorization');
    }
  }
});

test('Hono: a response that the app sends again and again never keeps a renewed token', async (t) => {
  const shared = new Response(null, { status: 204 });
  const { auth, clock } = await startApp(t);
  const app = new Hono().use(forHono(auth).protect()).get('/', () => shared);
  const { access_token } = await auth.issue({ subject: 'user-1' });
  clock.advance('15m');
  const answer = await app.request('/', { headers: { Authorization: `Bearer ${access_token}` } });
  t.deepEqual([answer.headers.has('ReToken'), shared.headers.has('ReToken')], [true, false]);
});
