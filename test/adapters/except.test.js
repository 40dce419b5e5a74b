// Spellings of a path that must stay closed, and those that must stay open. proofs/except.test.js tries random ones.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { getRequestListener } from '@hono/node-server';
import { Router } from '@koa/router';
import test from 'ava';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import Fastify4 from 'fastify4';
import { Hono } from 'hono';
import Koa from 'koa';
import compose from 'koa-compose';
import mount from 'koa-mount';
import koaStatic from 'koa-static';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { tempFolder } from '../support/folders.js';
import { getRaw } from '../support/guarded.js';
import { listen } from '../support/http.js';

const auth = await createTestAuth();
test.after.always(() => auth.close());

async function answers(t, app, expected) {
  const api = await listen(t, app);
  const statuses = {};
  for (const path of Object.keys(expected)) statuses[path] = (await getRaw(api, path)).status;
  t.deepEqual(statuses, expected);
}

const send = (_req, res) => res.send('Reached');
const reach = (ctx) => void (ctx.body = 'Reached');
const koaWith = (except, ...rest) =>
  Object.assign(new Koa(), { middleware: [auth.protect({ except }), ...rest] });

for (const [name, express] of Object.entries({ 'Express 4': express4, 'Express 5': express5 })) {
  const appWith = (except) => express().use(forExpress(auth).protect({ except }));
  const withUsers = (except) =>
    appWith(except).use('/users', express.Router().get('/', send).get('/:id', send));

  for (const entry of ['/users/*rest', '/users/*', '/users/{*rest}', /^\/users\//]) {
    test(`${name}: ${entry} does not open its parent`, (t) =>
      answers(t, withUsers(entry), {
        '/users/7': 200,
        '/users': 401,
        '/users/': 401,
        '/users//': 401,
        '/users/.': 401,
      }));
  }

  test(`${name}: a parent is open if an entry names it, and /* names /`, async (t) => {
    await answers(t, withUsers(['/users', '/users/*']), { '/users': 200, '/users/': 200 });
    await answers(t, withUsers('/users/'), { '/users/': 200 });
    await answers(t, appWith('/*').use(send), { '/': 200, '/users/': 200 });
  });

  test(`${name}: a strict router counts only for the paths that enter it`, (t) =>
    answers(
      t,
      appWith('/about')
        .get('/about', send)
        .use('/api', express.Router({ strict: true })),
      { '/about/': 200 },
    ));

  test(`${name}: another spelling is closed if a parameter would show it`, (t) =>
    answers(t, appWith('/pages/about').get('/pages/:name', send), {
      '/PAGES/about/': 200,
      '/pages/ABOUT': 401,
    }));
}

test('a parameter opens no folder of a file server, however the slash is spelt', async (t) => {
  const folder = tempFolder(t);
  mkdirSync(join(folder, 'files/private'), { recursive: true });
  for (const name of ['a.txt', 'private/a.txt']) writeFileSync(join(folder, 'files', name), 'Text');
  const express = (except) => express5().use(forExpress(auth).protect({ except }), express5.static(folder));
  for (const appWith of [express, (except) => koaWith(except, koaStatic(folder))]) {
    const closed = { '/files/private%2Fa.txt': 401, '/files/private%5ca.txt': 401, '/files/%2e': 401 };
    await answers(t, appWith('/files/:name'), { '/files/a.txt': 200, ...closed });
    await answers(t, appWith('/files/*rest'), { '/files/private%2Fa.txt': 200 });
    await answers(t, appWith(/^(?!\/files\/private)/), {
      '/files/a.txt': 200,
      '/files/%70rivate/a.txt': 401,
      '//files/private/a.txt': 401,
    });
  }
});

test('an entry opens its own spelling, whatever escapes or letters it names', (t) =>
  answers(t, koaWith(['/pkg/@a%2Fb', '/%7Ebob{/:page}', /^\/tags\/[^A-Z]+$/], reach), {
    '/pkg/@a%2Fb': 200,
    '/pkg/@a/b': 401,
    '/%7Ebob/home': 200,
    '/%7Ebob/home%2Fprivate': 401,
    '/tags/news': 200,
    '/tags/NEWS': 401,
  }));

test('Koa: a later route that only the plain spelling reaches closes nothing', (t) => {
  const routers = [new Router().get('/about', reach), new Router({ strict: true }).get('/:slug', reach)];
  return answers(t, koaWith('/about', ...routers.map((router) => router.routes())), {
    '/about/': 200,
    '/other': 401,
  });
});

test('an expression that shuts a path out shuts out its other spellings', (t) =>
  answers(t, koaWith(/^(?!\/admin$)/, new Router().get(['/admin', '/home'], reach).routes()), {
    '/home': 200,
    '/HOME/': 200,
    '/ADMIN': 401,
    '/admin/': 401,
  }));

for (const [name, create] of Object.entries({
  'Fastify 4.23': Fastify4,
  'Fastify 5, with useSemicolonDelimiter': () => Fastify({ routerOptions: { useSemicolonDelimiter: true } }),
})) {
  test(`${name}: what follows a semicolon opens nothing`, async (t) => {
    const app = create().addHook('onRequest', forFastify(auth).protect({ except: [/\.css$/] }));
    for (const path of ['/admin/export', '/site.css']) app.get(path, async () => 'Reached');
    await answers(t, (await app.ready()).routing, { '/site.css': 200, '/admin/export;.css': 401 });
  });
}

test('Hono: /users/* does not open the list', (t) => {
  const app = new Hono()
    .use(forHono(auth).protect({ except: '/users/*' }))
    .get('/users/*', (c) => c.text('Reached'));
  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  return answers(t, listener, { '/users/7': 200, '/users': 401, '/users/': 401, '/users//': 401 });
});

for (const [how, hide] of Object.entries({
  'in the app': (router) => router.prefix('/shop').routes(),
  'below koa-mount': (router) => mount('/shop', router.routes()),
  'in koa-compose': (router) => compose([router.prefix('/shop').routes()]),
})) {
  test(`Koa: a strict router ${how} closes only the spellings that it routes elsewhere`, async (t) => {
    const strict = (path) => hide(new Router({ strict: true, sensitive: true }).get(path, reach));
    const spellings = (slash, upper) => ({ '/shop/about': 200, '/shop/about/': slash, '/shop/ABOUT': upper });
    await answers(t, koaWith('/shop/about', strict('/other'), reach), spellings(200, 200));
    await answers(t, koaWith('/shop/about', strict('/about/'), reach), spellings(401, 200));
    await answers(t, koaWith('/shop/about', strict('/ABOUT'), reach), spellings(200, 401));
  });
}
