import test from 'ava';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { startCookieApp } from '../support/cookies.js';
import { listen } from '../support/http.js';

const OPEN = { optional: true };

const APPS = {
  express(auth) {
    const { protect, tokenOf } = forExpress(auth);
    return express().get('/', protect(OPEN), (req, res) => res.json({ token: tokenOf(req) }));
  },
  async fastify(auth) {
    const { protect, tokenOf } = forFastify(auth);
    const app = Fastify().get('/', { onRequest: protect(OPEN) }, async (req) => ({ token: tokenOf(req) }));
    await app.ready();
    return app.routing;
  },
  hono(auth) {
    const { protect, tokenOf } = forHono(auth);
    const app = new Hono().get('/', protect(OPEN), (c) => c.json({ token: tokenOf(c) }));
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
};

for (const [name, appOf] of Object.entries(APPS)) {
  test(`tokenOf gives a cookie's token, a renewed token, and none for a guest [${name}]`, async (t) => {
    const { auth, signIn, clock } = await startCookieApp(t);
    const api = await listen(t, await appOf(auth));
    const headers = { Cookie: await signIn() };
    t.is((await auth.verify((await api.get('/', undefined, { headers })).body.token)).sub, 'user-1');

    const { access_token } = await auth.issue({ subject: 'user-2' });
    clock.advance('15m');
    const { body, renewal } = await api.get('/', access_token);
    t.deepEqual(body, { token: renewal });
    t.deepEqual((await api.get('/', 'nonsense')).body, {});
  });
}
