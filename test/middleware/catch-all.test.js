// allowAnonymous() on a route whose path could be any, beside code that protect() cannot look into.
import { Router } from '@koa/router';
import test from 'ava';
import Koa from 'koa';
import bodyParser from 'koa-bodyparser';
import compose from 'koa-compose';
import mount from 'koa-mount';
import { allowAnonymous } from 'retoken';
import { logOf, startChain } from '../support/guarded.js';

const page = (ctx) => void (ctx.body = 'page');
const passOn = (_ctx, next) => next();
const catchAll = (handler = page, router = new Router()) =>
  router.all('/{*any}', allowAnonymous(), handler).routes();

/** `chain(auth, ops)` builds the app round `ops`, a private handler that lists the requests for which it ran. */
async function withOps(t, chain, options) {
  const ran = [];
  function ops(ctx, next) {
    if (!ctx.originalUrl.includes('/ops')) return next();
    ran.push(ctx.method);
    ctx.body = 'private';
  }
  return { ...(await startChain(t, (auth) => chain(auth, ops), options)), ran };
}

function proxyTo(ops) {
  return (ctx) => {
    ctx.respond = false;
    ops(ctx, () => undefined);
    ctx.res.end(ctx.body);
  };
}

for (const [what, chain, path = '/ops/7'] of [
  [
    'routers joined by koa-compose',
    (auth, ops) => [auth.protect(), compose([new Router().all('/ops/:id', ops).routes()]), catchAll()],
  ],
  ['a proxy that answers by itself', (auth, ops) => [auth.protect(), proxyTo(ops), catchAll()]],
  ['a mounted app', (auth, ops) => [auth.protect(), mount('/ops', new Koa().use(ops)), catchAll()]],
  [
    'a middleware in the router, behind its own protect()',
    (auth, ops) => [catchAll(page, new Router().use('/ops', auth.protect(), ops))],
  ],
  ['a middleware in the router', (auth, ops) => [auth.protect(), catchAll(page, new Router().use(ops))]],
  [
    'a middleware in an earlier router',
    (auth, ops) => [auth.protect(), catchAll(passOn, new Router().use(ops)), catchAll()],
  ],
  [
    "a middleware below the router's prefix",
    (auth, ops) => [catchAll(page, new Router({ prefix: '/app' }).use('/ops', auth.protect(), ops))],
    '/app/ops/7',
  ],
  ...[
    ['/t/:tenant', '/ops', '/t/acme/ops/7'],
    ['/api', '/:org/ops', '/api/acme/ops/7'],
    ['/api', '/ops-:region', '/api/ops-eu'],
    ['/api', /^\/api\/ops/, '/api/ops/7'],
  ].map(([prefix, used, path]) => [
    `a middleware on ${used} below the prefix ${prefix}`,
    (auth, ops) => [catchAll(page, new Router({ prefix }).use(used, auth.protect(), ops))],
    path,
  ]),
  [
    'a protected route to which it rewrites the path',
    (auth, ops) => [
      auth.protect(),
      catchAll((ctx, next) => ((ctx.path = ctx.path.replace('/en', '')), next())),
      new Router().all('/ops/:id', ops).routes(),
    ],
    '/en/ops/7',
  ],
  [
    'a middleware that comes after a second use of its protect()',
    (auth, ops) => {
      const protect = auth.protect();
      return [catchAll(passOn, new Router().use(protect)), protect, ops];
    },
  ],
  [
    'a middleware that is bound, as allowedMethods() may be',
    (auth, ops) => {
      const router = Object.assign(new Router(), { allowedMethods: () => passOn.bind(null) });
      return [auth.protect(), ops.bind(null), catchAll(page, router)];
    },
  ],
  [
    'routers that the open route passes the request on to',
    (auth, ops) => [auth.protect(), catchAll(passOn), compose([new Router().all('/ops/:id', ops).routes()])],
  ],
  [
    'a middleware in the router that the open route passes the request on to',
    (auth, ops) => [
      new Router().all('/{*any}', allowAnonymous(), passOn).use('/ops', auth.protect(), ops).routes(),
    ],
  ],
  [
    'a protected route of a router that is given its path',
    (auth, ops) => [auth.protect(), new Router({ routerPath: '/all' }).all('/all', ops).routes(), catchAll()],
  ],
  [
    'an earlier router that shares its protect() with the app',
    (auth, ops) => {
      const protect = auth.protect();
      return [new Router().use('/ops', protect, ops).all('/ops/:id', page).routes(), protect, catchAll()];
    },
  ],
]) {
  test(`an open catch-all does not run ${what}`, async (t) => {
    const { api, token, ran } = await withOps(t, chain);
    for (const method of ['GET', 'DELETE'])
      t.like(await api.send(method, path), { status: 401, error: 'token_missing' });
    t.deepEqual(ran, []);
    t.is((await api.send('DELETE', path, { token })).body, 'private');
  });
}

test('an open route does not run a mounted app that shares its protect() with the outer one', async (t) => {
  for (const open of [catchAll(), new Router().delete('/7', allowAnonymous(), page).routes()]) {
    const { api, ran } = await withOps(t, (auth, ops) => {
      const protect = auth.protect();
      return [mount('/ops', new Koa().use(protect).use(ops)), protect, open];
    });
    t.deepEqual([(await api.send('DELETE', '/ops/7')).status, ran], [401, []]);
    t.is((await api.send('DELETE', '/7')).body, 'page');
  }
});

test('an open route does not lead to a protected one through a changed method', async (t) => {
  const override = (ctx, next) => ((ctx.method = ctx.query.method ?? ctx.method), next());
  const { api, ran } = await withOps(t, (auth, ops) => [
    auth.protect(),
    override,
    new Router().post('/ops/:id', allowAnonymous(), page).delete('/ops/:id', ops).routes(),
  ]);
  t.is((await api.post('/ops/7')).body, 'page');
  t.deepEqual([(await api.post('/ops/7?method=DELETE')).status, ran], [401, []]);
});

const orders = () => new Router().get('/orders', (ctx) => void (ctx.body = 'private'));
const fallback = async (ctx, next) => {
  await next();
  if (ctx.status === 404) page(ctx);
};

for (const [when, chain] of [
  ['only routers stand before it', (auth) => [bodyParser(), auth.protect(), orders().routes(), catchAll()]],
  [
    'protect() is in its router',
    (auth) => [catchAll(page, new Router().use(auth.protect()).use(orders().routes()))],
  ],
  [
    "Retoken's own middleware stands before it",
    (auth) => [auth.protect(), auth.protect(), auth.routes(), orders().routes(), catchAll()],
  ],
  ['other middleware comes after it', (auth) => [auth.protect(), orders().routes(), catchAll(), passOn]],
  [
    'allowedMethods() stands before it',
    (auth) => [auth.protect(), orders().routes(), orders().allowedMethods(), catchAll()],
  ],
  [
    'one protect() stands twice in the app, and twice in its router',
    (auth) => {
      const protect = auth.protect();
      return [protect, protect, orders().routes(), catchAll(page, new Router().use(protect).use(protect))];
    },
  ],
  [
    'its protect() is also in a router that has no route for the request',
    (auth) => {
      const protect = auth.protect();
      return [new Router().use(protect).use(orders().routes()).routes(), protect, catchAll()];
    },
  ],
  [
    'its path was rewritten before protect()',
    (auth) => [
      (ctx, next) => ((ctx.path = ctx.path.replace('/about', '')), next()),
      auth.protect(),
      orders().routes(),
      catchAll(),
    ],
  ],
  [
    'a mounted app has passed the request on',
    (auth) => [mount('/about', passOn), auth.protect(), orders().routes(), catchAll()],
  ],
  [
    'it answers what nothing after it does',
    (auth) => [auth.protect(), orders().routes(), catchAll(fallback), passOn],
  ],
  [
    'an open route before it passes the request on',
    (auth) => [auth.protect(), catchAll(passOn), orders().routes(), catchAll()],
  ],
]) {
  test(`a catch-all is open when ${when}`, async (t) => {
    const { api } = await startChain(t, chain);
    t.like(await api.get('/about/us'), { status: 200, body: 'page' });
    t.is((await api.get('/orders')).status, 401);
  });
}

test("an open catch-all does not open Retoken's routes where protect() stands before them", async (t) => {
  const { api } = await startChain(t, (auth) => [auth.protect(), auth.routes(), catchAll()]);
  t.is((await api.post('/auth/register', {})).error, 'token_missing');
});

test("an open catch-all's own 404 stands, and so does the app's if nothing comes after", async (t) => {
  for (const chain of [
    (auth) => [auth.protect(), catchAll(() => undefined), page],
    (auth) => [auth.protect(), catchAll(passOn)],
  ])
    t.is((await (await startChain(t, chain)).api.get('/nothing')).status, 404);
});

test('what an open catch-all has answered stands, though the request is stopped as it passes it on', async (t) => {
  for (const answer of [{ status: 204 }, { status: 404, body: 'no such page' }]) {
    const handler = (ctx, next) => (Object.assign(ctx, answer), next());
    const { api, ran } = await withOps(t, (auth, ops) => [auth.protect(), catchAll(handler), ops]);
    t.like(await api.get('/ops/7'), answer);
    t.deepEqual(ran, []);
  }
});

test('a catch-all that matches too does not close a route with a fixed path', async (t) => {
  const docs = new Router().get('/docs', allowAnonymous(), page);
  const { api } = await startChain(t, (auth) => [auth.protect(), bodyParser(), catchAll(page, docs)]);
  t.deepEqual([(await api.get('/docs')).status, (await api.get('/other')).status], [200, 401]);
});

test("a router's middleware runs for an open route that has the same parameters in its path", async (t) => {
  for (const [used, route, path] of [
    ['/docs/:book', '/docs/:title/:page', '/docs/a/1'],
    ['/docs/v:version', '/docs/v:version/:page', '/docs/v2/1'],
  ]) {
    const routes = new Router().use(used, passOn).get(route, allowAnonymous(), page).routes();
    const { api } = await startChain(t, (auth) => [auth.protect(), routes]);
    t.is((await api.get(path)).status, 200, route);
  }
});

test('past unseen middleware, a route opens only if its path starts with a fixed segment', async (t) => {
  for (const [route, path, status] of [
    ['/', '/', 200],
    ['/robots.txt', '/robots.txt', 200],
    ['/docs/:page', '/docs/a', 200],
    ['/docs/*rest', '/docs/a/b', 200],
    ['/docs{/*rest}', '/docs', 200],
    [/^\/docs\/\d+$/, '/docs/1', 200],
    [/^\/robots\.txt$/, '/robots.txt', 200],
    ['/:page', '/docs', 401],
    ['/*rest', '/docs', 401],
    ['/:language/docs', '/en/docs', 401],
    ['/docs-:page', '/docs-a', 401],
    ['/docs{*rest}', '/docs', 401],
    ['{/docs}/:page', '/docs/a', 401],
    [/\/docs\/\d+$/, '/docs/1', 401],
    [/^\/docs/, '/docs', 401],
    [/\w|^\/docs\//, '/other', 401],
    [/^\/docs\/?/, '/docs', 401],
    [/^\/docs\/|^\/\w+/, '/docs/', 401],
  ]) {
    const routes = new Router().get(route, allowAnonymous(), page).routes();
    const { api } = await startChain(t, (auth) => [auth.protect(), bodyParser(), routes]);
    t.is((await api.get(path)).status, status, String(route));
  }
});

test("a router's prefix is a fixed segment, and its middleware runs for an open route below it", async (t) => {
  const mark = (ctx, next) => (ctx.append('X-Ran', 'yes'), next());
  const router = (auth) =>
    new Router({ prefix: '/products' })
      .use(auth.protect(), mark)
      .use('/:id', mark)
      .use('/sale/today', mark)
      .use(/^\/products\/sale/, mark)
      .get(['/:id', '/sale/today'], allowAnonymous(), page);
  const { api } = await startChain(t, (auth) => [router(auth).routes()]);
  t.is((await api.get('/products/1')).headers.get('X-Ran'), 'yes, yes');
  t.is((await api.get('/products/sale/today')).headers.get('X-Ran'), 'yes, yes, yes, yes');
});

test('a route that names both protect() and allowAnonymous() is open, in either order', async (t) => {
  const { api } = await startChain(t, (auth) => [
    new Router()
      .get('/:one', auth.protect(), allowAnonymous(), page)
      .get('/:one/:two', allowAnonymous(), auth.protect(), page)
      .routes(),
  ]);
  for (const path of ['/a', '/a/b']) t.is((await api.get(path)).status, 200);
});

test.serial('a catch-all that stays closed says why, once', async (t) => {
  const chain = (auth) => [auth.protect(), bodyParser(), catchAll()];
  const { api } = await startChain(t, chain, { logLevel: 'warn' });
  const lines = await logOf(() => Promise.all([api.get('/a'), api.get('/b')]));
  t.is(lines.length, 1);
  t.regex(lines[0], /\{\*any\}.*before protect\(\).*except/);
});
