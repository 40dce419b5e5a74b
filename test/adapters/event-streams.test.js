// A response that carries a renewal must not be stored, and must otherwise go out as the app meant it to.
import { getRequestListener } from '@hono/node-server';
import test from 'ava';
import compression from 'compression';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { startApp } from '../support/app.js';
import { listen } from '../support/http.js';

/** Calls the app that `listenerOf(auth)` gives, with a token that is due for renewal. */
async function renewingCaller(t, listenerOf) {
  const { auth, clock } = await startApp(t);
  const { access_token } = await auth.issue({ subject: 'user-1' });
  clock.advance('15m');
  const { url } = await listen(t, await listenerOf(auth));
  return (path) => fetch(url + path, { headers: { Authorization: `Bearer ${access_token}` } });
}

test('behind compression(), the events of a stream that renews its token arrive', async (t) => {
  const headers = { 'Content-Type': 'text/event-stream', 'Cache-Control': 'no-cache, no-transform' };
  const call = await renewingCaller(t, (auth) =>
    express()
      .use(compression(), forExpress(auth).protect())
      .get('/given', (_req, res) => res.writeHead(200, headers).write('data: one\n\n'))
      .get('/set', (_req, res) => res.set(headers).write('data: one\n\n')),
  );
  for (const path of ['/given', '/set']) {
    const response = await call(path);
    t.truthy(response.headers.get('ReToken'));
    t.is(response.headers.get('Content-Encoding'), null);
    const { value } = await response.body.getReader().read();
    t.is(Buffer.from(value).toString(), 'data: one\n\n');
  }
});

/** Each answers with the Cache-Control that the query asks for. */
const APPS = {
  Koa: (auth) => new Koa().use(auth.protect()).use((ctx) => ctx.set('Cache-Control', ctx.query.as)),
  Express: (auth) =>
    express().use(forExpress(auth).protect(), (req, res) => res.set('Cache-Control', req.query.as).end()),
  async Fastify(auth) {
    const app = Fastify().addHook('onRequest', forFastify(auth).protect());
    await app.get('/', ({ query }, reply) => reply.header('Cache-Control', query.as).send()).ready();
    return app.routing;
  },
  Hono(auth) {
    const app = new Hono().use(forHono(auth).protect());
    app.get('/', (c) => c.text('', 200, { 'Cache-Control': c.req.query('as') }));
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
};

for (const [name, listenerOf] of Object.entries(APPS)) {
  test(`${name}: a renewal keeps the directives that only forbid, and drops those that allow storing`, async (t) => {
    const call = await renewingCaller(t, listenerOf);
    for (const [own, sent] of Object.entries({
      'no-cache, no-transform': 'no-store, no-cache, no-transform',
      'public,max-age=60,No-Transform,immutable': 'no-store, no-transform',
      'private, no-store, must-understand': 'no-store, private',
      'no-cache="a, private, b", s-maxage=60': 'no-store',
    }))
      t.is((await call(`/?as=${encodeURIComponent(own)}`)).headers.get('Cache-Control'), sent);
  });
}
