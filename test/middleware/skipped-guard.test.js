// @koa/router runs a route even where it has skipped the guard that `router.use` put before it. Retoken runs that guard.
import { inspect } from 'node:util';
import test from 'ava';
import { Router } from '@koa/router';
import express from 'express';
import Koa from 'koa';
import compose from 'koa-compose';
import mount from 'koa-mount';
import { allowAnonymous } from 'retoken';
import { startApp } from '../support/app.js';
import { startChain, whoAmI } from '../support/guarded.js';
import { listen } from '../support/http.js';
import { logOf } from '../support/logs.js';
import { onlyWithAll } from '../support/quick.js';

const SET_UPS = [
  // The router's options, the path given to `use`, the route, and a request that gets past the guard.
  [{}, ['/'], '/admin/users', '/admin/users'],
  [{ prefix: '/api' }, ['/'], '/users/:id', '/api/users/7'],
  [{}, ['/admin/'], '/admin/users{/:id}', '/admin/users'],
  [{ prefix: '/api/' }, [''], 'users', '/api/users'],
  [{ prefix: '/api' }, [], '/users', '/API/users'],
  [{ exclusive: true }, [''], '/users', '/users'],
  [{}, ['/'], '/{*users}', '/any'],
  [{}, ['/:org/'], '/:name/users', '/north/users'],
  [{}, ['admin'], '/admin/users', '/admin/users'],
  [{}, [/^\/admin/], '/admin/users', '/ADMIN/users'],
  [{}, ['{/:lang}/admin'], '/users'],
  [{}, [], '/users'],
  [{ prefix: '/api' }, [''], '/users'],
  [{ prefix: '/api', sensitive: true }, [], '/users'],
  [{ prefix: '/:tenant' }, [], '/users'],
  [{}, ['/admin'], '/admin/users'],
  [{}, ['/admin/'], '/administration'],
];

/** What an app logs whose `first` middleware stands before a router with `guard` in it. */
const logWith = (t, first, guard, [options, used, route]) =>
  logOf(
    t,
    `const router = new Router(${JSON.stringify(options)})
       .get('/open', () => {})
       .use(...${inspect(used)}, ${guard})
       .get('${route}', () => {});
     await callTwice(new Koa().use(${first}).use(router.routes()));`,
  );

for (const setUp of SET_UPS) {
  const [options, used, route, getsPast] = setUp;
  const name = `use(${used.map((path) => `'${path}', `)}guard) before ${route} in a router with ${JSON.stringify(options)}`;

  const testInOwnProcess = setUp === SET_UPS[0] ? test : onlyWithAll(test);
  testInOwnProcess(`${name} gets ${getsPast ? 'one' : 'no'} warning`, async (t) => {
    const log = await logWith(t, 'auth.routes()', 'auth.protect()', setUp);
    t.is(log.length, getsPast ? 1 : 0, log.join('\n'));
    if (!getsPast) return;
    t.regex(log[0], /"route":".*users.*skips/);

    const router = new Router(options).use(...used, (ctx) => (ctx.status = 401));
    const api = await listen(t, new Koa().use(router.get(route, (ctx) => (ctx.body = 'In')).routes()));
    t.is((await api.get(getsPast)).body, 'In');
  });

  if (!getsPast) continue;
  test(`${name} refuses ${getsPast} to a guest, and to a user who lacks the role`, async (t) => {
    const routerWith = (...guards) =>
      new Router(options)
        .use(...used, ...guards)
        .get(route, whoAmI)
        .routes();
    for (const chain of [
      (auth) => [
        auth.routes({ only: ['auth'] }),
        routerWith(auth.protect(), auth.require({ role: 'admin' })),
      ],
      (auth) => [auth.protect(), routerWith(auth.require({ role: 'admin' }))],
      (auth) => [
        auth.routes({ only: ['auth'] }),
        compose([routerWith(auth.protect(), auth.require({ role: 'admin' }))]),
      ],
    ]) {
      const { api, token, tokenFor } = await startChain(t, chain);
      t.is((await api.get(getsPast)).status, 401);
      t.is((await api.get(getsPast, token)).status, 403);
      t.like(await api.get(getsPast, await tokenFor({ roles: ['admin'] })), { body: { sub: 'user-1' } });
    }
  });
}

test("the app's protect() warns of a require() that a router skips", async (t) => {
  const log = await logWith(t, 'auth.protect()', "auth.require({ role: 'admin' })", SET_UPS[0]);
  t.is(log.length, 1);
  t.regex(log[0], /skips/);
});

test("a router may skip the app's other middleware without a warning", async (t) => {
  t.deepEqual(await logWith(t, 'auth.protect()', '(ctx, next) => next()', SET_UPS[0]), []);
});

test('a router is looked through once, however many guards it has', async (t) => {
  const log = await logOf(
    t,
    `const router = new Router().use('/', auth.protect()).get('/users', () => {});
     router.stack[1].match = (path) => (path === '/USERS' && console.error('Probed'), false);
     const guards = [1, 2, 3].map(() => auth.protect({ optional: true }));
     await callTwice(guards.reduce((app, guard) => app.use(guard), new Koa()).use(router.routes()));`,
  );
  t.deepEqual(log, ['Probed']);
});

test('middleware with some other kind of router does no harm', async (t) => {
  for (const stack of [null, {}, [null], [() => {}], express.Router().get('/', () => {}).stack]) {
    const other = Object.assign((_ctx, next) => next(), { router: { stack } });
    const mount = (app, auth) => app.use(other).use(auth.routes()).use(auth.protect());
    t.is((await (await startApp(t, {}, { mount })).api.get('/')).status, 401);
  }
});

test('a guard that the router skips runs once, before later middleware, and only for what it was meant to cover', async (t) => {
  const calls = [];
  const router = new Router();
  const chain = (auth) => {
    router
      .use('/admin/', auth.protect())
      .use('/admin', (ctx, next) => (calls.push(ctx.state.user?.sub), next()))
      .get('/admin/:page', (_ctx, next) => next())
      .get(['/admin/users', '{/admin}/status', '/administration'], whoAmI);
    return [auth.routes(), mount('/v1', router.routes())];
  };
  const { api, token } = await startChain(t, chain, { onVerified: () => void calls.push('verified') });
  t.is((await api.get('/v1/admin/users')).status, 401);
  t.is((await api.get('/v1/admin/users', token)).status, 200);
  t.deepEqual(calls, ['verified', 'user-1']);
  for (const path of ['/status', '/administration']) t.is((await api.get(`/v1${path}`)).status, 200, path);

  router.get(/^\/admin\/added\/later$/, whoAmI).get('/:section/a/b', whoAmI);
  for (const path of ['/admin/added/later', '/admin/a/b'])
    t.is((await api.get(`/v1${path}`)).status, 401, path);
  t.is((await api.get('/v1/shop/a/b')).status, 200);
});

test('allowAnonymous() still opens a route whose guard is skipped', async (t) => {
  const { api } = await startChain(t, (auth) => [
    auth.routes(),
    new Router()
      .use('/', auth.protect())
      .get('/help', allowAnonymous(), whoAmI)
      .get('/users', whoAmI)
      .routes(),
  ]);
  t.deepEqual([(await api.get('/help')).status, (await api.get('/users')).status], [200, 401]);
});
