import { getRequestListener } from '@hono/node-server';
import test from 'ava';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { createVerifier } from 'retoken/verifier';
import { listen } from '../support/http.js';

const auth = await createTestAuth();
test.after.always(() => auth.close());
const ADAPTERS = { Koa: auth, Express: forExpress(auth), Fastify: forFastify(auth), Hono: forHono(auth) };

/** Apps that answer with the message of any error. */
const APPS = {
  Koa: (middleware) =>
    new Koa().use((ctx, next) => next().catch(({ message }) => (ctx.body = message))).use(middleware),
  Express: (middleware) =>
    express().use(middleware, ({ message }, _req, res, next) => (message ? res.send(message) : next())),
  async Fastify(middleware) {
    const app = Fastify().setErrorHandler(async ({ message }) => message);
    await app
      .addHook('onRequest', middleware)
      .get('/', async () => 'Reached')
      .ready();
    return app.routing;
  },
  Hono(middleware) {
    const app = new Hono().onError(({ message }, c) => c.text(message)).use(middleware);
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
};

const messageOf = async (t, framework, middleware) =>
  (await (await listen(t, await APPS[framework](middleware))).get('/')).body;

for (const framework of Object.keys(APPS)) {
  test(`in ${framework}, another framework's middleware names the cure`, async (t) => {
    for (const [owner, adapter] of Object.entries(ADAPTERS).filter(([name]) => name !== framework)) {
      for (const call of ['protect', 'require', 'routes']) {
        const message = await messageOf(t, framework, adapter[call]());
        t.regex(
          message,
          new RegExp(`^This middleware is for ${owner}\\..* In ${framework}, use `),
          `${owner}'s ${call}`,
        );
      }
    }
  });

  test(`in ${framework}, protect without its parentheses says so`, async (t) => {
    t.regex(
      await messageOf(t, framework, ADAPTERS[framework].protect),
      /^Mount protect\(\), with the parentheses/,
    );
  });
}

test('an adapter says what it takes', (t) => {
  t.throws(() => forExpress(Promise.resolve(auth)), { code: 'invalid_setting', message: /Await it first/ });
  t.throws(() => forHono(), { code: 'invalid_setting', message: /createRetoken\(\) or createVerifier\(\)/ });
});

test("Hono's routes() and protect() need no Node server", async (t) => {
  const app = new Hono().onError(({ message }, c) => c.text(message));
  app.use(ADAPTERS.Hono.routes(), ADAPTERS.Hono.protect()).get('/', (c) => c.text(c.get('user').sub));
  const headers = { Authorization: `Bearer ${await auth.tokenFor()}` };
  t.is(await (await app.request('/', { headers })).text(), 'user-1');
  t.like(await (await app.request('/auth/me', { headers })).json(), { sub: 'user-1' });
  const body = new URLSearchParams({ scope: 'session' });
  t.true((await app.request('/auth/invalidate', { method: 'POST', headers, body })).ok);
  t.like(await (await app.request('/', { headers })).json(), { error: 'token_revoked' });
});

test('a hook that is awaited inside another lets nobody in', async (t) => {
  const protect = ADAPTERS.Fastify.protect();
  const wrapped = async (request, reply) => await protect(request, reply);
  t.regex(await messageOf(t, 'Fastify', wrapped), /cannot be awaited/);
});

test("Fastify's plugin given as a hook names the cure", async (t) => {
  t.regex(await messageOf(t, 'Fastify', ADAPTERS.Fastify.routes()), /^Give routes\(\) to register\(\)/);
});

test("a verifier's routes() says where they come from", async (t) => {
  const verifier = await createVerifier({ validators: [() => null] });
  for (const adapt of [forExpress, forFastify, forHono])
    t.throws(() => adapt(verifier).routes(), {
      code: 'invalid_setting',
      message: /no routes.*createRetoken/,
    });
});
