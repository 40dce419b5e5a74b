// The routes, below middleware that has set headers of its own.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import test from 'ava';
import express from 'express';
import fastify5 from 'fastify';
import fastify4 from 'fastify4';
import { Hono as Hono40 } from 'hono4';
import { Hono as Hono5 } from 'hono5';
import Koa from 'koa';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { PASSWORD } from '../support/http.js';

const ORIGIN = 'https://app.example.com';

const onFastify = (fastify) => async (auth, headers) => {
  const app = fastify().addHook('onRequest', async (request, reply) => void reply.headers(headers));
  await app.register(forFastify(auth).routes()).ready();
  return app.routing;
};

const onHono = (Hono) => (auth, headers) => {
  const app = new Hono().use((c, next) => {
    for (const [name, values] of Object.entries(headers))
      for (const value of [values].flat()) c.header(name, value, { append: true });
    return next();
  });
  return getRequestListener(app.use(forHono(auth).routes()).fetch, { overrideGlobalObjects: false });
};

const HOSTS = {
  Koa: (auth, headers) =>
    new Koa()
      .use((ctx, next) => (ctx.set(headers), next()))
      .use(auth.routes())
      .callback(),
  Express: (auth, headers) =>
    express()
      .use((req, res, next) => {
        for (const name in headers) res.setHeader(name, headers[name]);
        next();
      })
      .use(forExpress(auth).routes()),
  'Fastify 4': onFastify(fastify4),
  'Fastify 5': onFastify(fastify5),
  'Hono 4.0': onHono(Hono40),
  'Hono 5': onHono(Hono5),
};

async function start(t, host, headers) {
  const auth = await createTestAuth({ registration: 'open', corsOrigins: [ORIGIN] });
  const server = createServer(await host(auth, headers));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (server.close().closeAllConnections(), auth.close()));
  return (path, init) => fetch(`http://127.0.0.1:${server.address().port}${path}`, init);
}

for (const [name, host] of Object.entries(HOSTS)) {
  test(`${name}: a login's cookie joins the app's own, and reaches no other visitor`, async (t) => {
    const call = await start(t, host, { 'Set-Cookie': ['a=1', 'b=2'] });
    const namesIn = ({ headers }) => headers.getSetCookie().map((cookie) => /^[a-z]+/.exec(cookie)[0]);
    const login = await call('/auth/register', {
      method: 'POST',
      headers: { 'Retoken-Storage': 'cookie' },
      body: new URLSearchParams({ username: 'demo', password: PASSWORD }),
    });
    t.deepEqual(namesIn(login), ['a', 'b', 'retoken']);
    t.regex(login.headers.get('Content-Type'), /^application\/json/);
    t.deepEqual(namesIn(await call('/.well-known/jwks.json')), ['a', 'b']);
  });

  test(`${name}: a refusal adds to the lists of the app and of CORS`, async (t) => {
    const call = await start(t, host, { Vary: 'Accept' });
    const { headers } = await call('/auth/me', { headers: { Origin: ORIGIN } });
    t.is(headers.get('Vary'), 'Accept, Origin');
    t.regex(headers.get('Access-Control-Expose-Headers'), /ReToken.*WWW-Authenticate/);
  });

  test(`${name}: the app's header for a CDN stays only on an answer that may be cached`, async (t) => {
    const call = await start(t, host, { 'CDN-Cache-Control': 'max-age=9' });
    const lifeOf = async (path) => (await call(path)).headers.get('CDN-Cache-Control');
    t.is(await lifeOf('/.well-known/jwks.json'), 'max-age=9');
    t.is(await lifeOf('/.well-known/openid-configuration'), null);
  });
}
