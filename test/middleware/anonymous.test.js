import { Router } from '@koa/router';
import test from 'ava';
import bodyParser from 'koa-bodyparser';
import { allowAnonymous } from 'retoken';
import { getRaw, logOf, startChain, whoAmI } from '../support/guarded.js';

const passOn = (_ctx, next) => next();
const unreached = (t) => () => t.fail('The handler was reached.');

function shop(router = new Router()) {
  return router
    .get('/products/:id', allowAnonymous(), whoAmI)
    .delete('/products/:id', whoAmI)
    .get('/orders', whoAmI)
    .routes();
}

for (const [where, chain] of [
  ['before the router', (auth) => [auth.routes(), auth.protect(), bodyParser(), shop()]],
  ['in the router', (auth) => [auth.routes(), shop(new Router().use(auth.protect()))]],
  ['in the router, with the empty path', (auth) => [shop(new Router().use('', auth.protect()))]],
  ['before a nested router', (auth) => [auth.protect(), new Router().use(shop()).routes()]],
  ['in an outer router', (auth) => [new Router().use(auth.protect()).use(shop()).routes()]],
  ['in both places', (auth) => [auth.protect(), shop(new Router().use(auth.protect()))]],
]) {
  test(`allowAnonymous() opens its one route, with protect() ${where}`, async (t) => {
    const { api, token } = await startChain(t, chain);
    t.deepEqual((await api.get('/products/1')).body, { sub: 'nobody' });
    t.deepEqual((await api.get('/PRODUCTS/1/', 'rubbish')).body, { sub: 'nobody' });
    t.deepEqual((await api.get('/products/1', token)).body, { sub: 'user-1' });
    t.is((await api.send('HEAD', '/products/1')).status, 200);
    t.is((await api.send('DELETE', '/products/1')).status, 401);
    t.is((await api.get('/orders')).status, 401);
    t.is((await getRaw(api, '/products/..%2forders')).status, 401);
  });
}

test('no route is looked up for a request with a good token', async (t) => {
  const routes = shop();
  const match = routes.router.match.bind(routes.router);
  let lookUps = 0;
  routes.router.match = (...request) => (lookUps++, match(...request));
  const { api, token } = await startChain(t, (auth) => [auth.protect(), routes]);
  await api.get('/products/1', token);
  t.is(lookUps, 1, "the router's own");
});

test.serial('a path that a protected route matches too stays closed, with one warning', async (t) => {
  const open = new Router().get('/users/new', allowAnonymous(), passOn);
  const users = new Router().get('/users/:id', whoAmI);
  const chain = (auth) => [auth.protect(), open.routes(), users.routes()];
  const { api } = await startChain(t, chain, { logLevel: 'warn' });
  const lines = await logOf(async () => {
    t.is((await api.get('/users/new')).status, 401);
    t.is((await api.get('/users/new')).status, 401);
  });
  t.is(lines.length, 1);
  t.regex(lines[0], /\/users\/new.*\/users\/:id.*except/);
});

test('what another middleware reads out in place of the open route is withheld', async (t) => {
  const tag = (ctx, next) => (ctx.set('Request-Id', '7'), next());
  const files = (ctx, next) => {
    if (ctx.path === '/products/busy') return void (ctx.status = 429);
    if (ctx.path === '/products/odd') return void (ctx.status = 400);
    ctx.set('Access-Control-Allow-Origin', '*');
    if (ctx.path !== '/products/costs.csv') return next();
    ctx.attachment('costs.csv');
    ctx.body = 'private';
  };
  const { api, token } = await startChain(t, (auth) => [tag, auth.protect(), files, shop()]);
  const answer = await api.get('/products/costs.csv');
  t.like(answer, { status: 401, error: 'token_missing' });
  t.deepEqual(
    ['Content-Disposition', 'Request-Id', 'Access-Control-Allow-Origin'].map((name) =>
      answer.headers.get(name),
    ),
    [null, '7', '*'],
  );
  t.is((await api.get('/products/costs.csv', token)).body, 'private');
  t.is((await api.get('/products/busy')).status, 429);
  t.is((await api.get('/products/odd')).status, 400);
});

test('a middleware that has taken the response over, to answer later, is left to do so', async (t) => {
  const proxy = (ctx) => {
    ctx.respond = false;
    ctx.status = 200;
    setImmediate(() => ctx.res.end('proxied'));
  };
  const { api } = await startChain(t, (auth) => [auth.protect(), proxy, shop()]);
  t.like(await api.get('/products/1'), { status: 200, body: 'proxied' });
});

test('a protected route that matches before protect() in the router keeps the path closed', async (t) => {
  const users = new Router().get('/products/:name', passOn);
  const { api } = await startChain(t, (auth) => [shop(users.use(auth.protect()))]);
  t.is((await api.get('/products/1')).status, 401);
});

test('a write that another middleware carries out in place of the open route is not reported as refused', async (t) => {
  const hooks = (ctx) => void (ctx.status = 202);
  const open = new Router().post('/hooks/:name', allowAnonymous(), whoAmI).routes();
  const { api } = await startChain(t, (auth) => [auth.protect(), hooks, open]);
  t.is((await api.post('/hooks/paid', {})).status, 202);
});

test('an open route of the outer app opens nothing in a mounted one', async (t) => {
  const mountAdmin = (auth) => {
    const protect = auth.protect();
    return (ctx) => {
      ctx.path = ctx.path.replace('/admin', '');
      return protect(ctx, unreached(t));
    };
  };
  const { api } = await startChain(t, (auth) => [shop(), mountAdmin(auth)]);
  t.is((await api.get('/admin/products/1')).status, 401);
});

test('an open route for another host, or one before protect(), opens nothing', async (t) => {
  const earlier = new Router().get('/products/:id', allowAnonymous(), passOn).routes();
  const elsewhere = shop(new Router({ host: 'shop.example.com' }));
  const { api } = await startChain(t, (auth) => [earlier, auth.protect(), elsewhere, unreached(t)]);
  t.is((await api.get('/products/1')).status, 401);
});

test('an open route before protect() in its own router opens nothing after it', async (t) => {
  const router = new Router().post('/products/:id', allowAnonymous(), passOn);
  const { api } = await startChain(t, (auth) => [router.use(auth.protect(), unreached(t)).routes()]);
  t.is((await api.post('/products/1')).status, 401);
});

test('require() still guards a route that is declared open', async (t) => {
  const { api } = await startChain(t, (auth) => [
    auth.protect(),
    new Router().get('/', allowAnonymous(), auth.require({ role: 'admin' }), whoAmI).routes(),
  ]);
  t.is((await api.get('/')).status, 401);
});
