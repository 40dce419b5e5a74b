// routes() behind a pattern, such as /api/*path, in place of a mount point.
import { Router } from '@koa/router';
import test from 'ava';
import express5 from 'express';
import express4 from 'express4';
import { forExpress } from 'retoken/express';
import { startApp } from '../support/app.js';
import { listen, PASSWORD } from '../support/http.js';
import { logOf } from '../support/logs.js';
import { onlyWithAll } from '../support/quick.js';

const echo = (req, res) => res.json({ own: req.url });

for (const [name, express, call, pattern, prefix] of [
  ['Express 5', express5, 'use', '/api/*path', '/api'],
  ['Express 5', express5, 'use', '/:tenant/{*path}', '/acme'],
  ['Express 5', express5, 'use', '/*path', ''],
  ['Express 5', express5, 'all', '/api/*path', '/api'],
  ['Express 5', express5, 'all', '/api/auth/*path', '/api'],
  ['Express 4', express4, 'use', '/api/*', '/api'],
  ['Express 4', express4, 'use', '*', ''],
  ['Express 4', express4, 'all', '/api/*', '/api'],
]) {
  test(`${name}: app.${call}('${pattern}', routes()) serves the routes, and no other path`, async (t) => {
    const { auth } = await startApp(t);
    const app = express().use(express.json());
    const api = await listen(t, app[call](pattern, forExpress(auth).routes()).use(echo));
    const { status, headers, body } = await api.post(
      `${prefix}/auth/register?from=test`,
      { username: 'demo', password: PASSWORD },
      { headers: { 'Retoken-Storage': 'cookie' } },
    );
    t.is(status, 201);
    t.regex(headers.get('Set-Cookie'), new RegExp(`; Path=${prefix}/auth;`));
    t.is((await api.get(`${prefix}/auth/me/`, body.access_token)).body.name, 'demo');
    for (const own of [`${prefix}/orders?page=2`, `${prefix}/shop/auth/me`])
      t.deepEqual((await api.get(own)).body, { own });
  });
}

test("Express: a named parameter is no wildcard, and hides none of the app's paths", async (t) => {
  const { auth } = await startApp(t);
  const api = await listen(t, express5().use('/:tenant', forExpress(auth).routes()).use(echo));
  t.deepEqual((await api.get('/retoken.js')).body, { own: '/retoken.js' });
  t.is((await api.get('/acme/auth/me')).error, 'token_missing');
});

test("Koa: routes() with the prefix works as a router's handler", async (t) => {
  const mount = (app, auth) =>
    app.use(new Router().all('/api/*path', auth.routes({ prefix: '/api' })).routes());
  const { api } = await startApp(t, {}, { mount });
  t.is((await api.get('/api/auth/me')).error, 'token_missing');
});

onlyWithAll(test)(
  "Koa: without the prefix, routes() as a router's handler logs what to write, once",
  async (t) => {
    const lines = await logOf(
      t,
      `const app = new Koa().use((ctx, next) => ((ctx.path = '/api/auth/me'), next()));
     await callTwice(app.use(new Router().all('/api/*path', auth.routes()).routes()));`,
    );
    t.is(lines.filter((line) => line.includes("app.use(auth.routes({prefix: '/api'}))")).length, 1);
  },
);
