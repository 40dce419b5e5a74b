// An app that has two kinds of user, each with its own instance and header.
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
import { listen } from '../support/http.js';
import { logOf } from '../support/logs.js';

const [shop, staff] = [await createTestAuth(), await createTestAuth({ header: 'X-Staff' })];
test.after.always(() => Promise.all([shop.close(), staff.close()]));
const asShop = async (roles) => ({ Authorization: `Bearer ${await shop.tokenFor({ roles })}` });
const asStaff = async (roles) => ({ 'X-Staff': `Bearer ${await staff.tokenFor({ roles })}` });

const FRAMEWORKS = {
  Koa: [
    (auth) => auth,
    (chain) => Object.assign(new Koa(), { middleware: [...chain, (ctx) => (ctx.body = 'In')] }),
  ],
  Express: [forExpress, (chain) => express().use(...chain, (_req, res) => res.send('In'))],
  Fastify: [
    forFastify,
    async (chain) =>
      (
        await Fastify()
          .get('/', { onRequest: chain }, async () => 'In')
          .ready()
      ).routing,
  ],
  Hono: [
    forHono,
    (chain) =>
      getRequestListener(new Hono().get('/', ...chain, (c) => c.text('In')).fetch, {
        overrideGlobalObjects: false,
      }),
  ],
};

for (const [name, [adapt, appWith]] of Object.entries(FRAMEWORKS)) {
  for (const order of ['before', 'after']) {
    test(`${name}: require() judges the user of its own instance, with another's protect() ${order} its own`, async (t) => {
      const guards = [adapt(shop).protect(), adapt(staff).protect({ optional: true })];
      const chain = [
        ...(order === 'before' ? guards : guards.toReversed()),
        adapt(staff).require({ role: 'admin' }),
      ];
      const api = await listen(t, await appWith(chain));
      const statusWith = async (...all) =>
        (await api.get('/', undefined, { headers: Object.assign({}, ...(await Promise.all(all))) })).status;
      t.is(await statusWith(asShop(['admin'])), 401);
      t.is(await statusWith(asShop(['admin']), asStaff([])), 403);
      t.is(await statusWith(asShop([]), asStaff(['admin'])), 200);
    });
  }
}

test("a require() with only another instance's protect() before it says so, once", async (t) => {
  const log = await logOf(
    t,
    `const other = await (await import('retoken/testing')).createTestAuth();
     await callTwice(new Koa().use(auth.protect()).use(other.require()), { headers });`,
  );
  t.is(log.length, 1);
  t.regex(log[0], /another instance/);
});
