// One app, written for each framework. The conformance suite runs on them all.
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forFetch } from 'retoken/fetch';
import { forHono } from 'retoken/hono';
import { currentUser } from 'retoken';
import { VERSIONS } from './versions.js';

/*
 * Each host takes `auth` and a plan, and gives a request listener.
 *   protect, require   the options of protect(), and of the require() on /staff
 *   routes, at         the options of routes(), and where it is mounted
 *   parsesFirst        the body parser stands before routes()
 *   otherRules         the router has the opposite of its defaults for letter case and the last slash
 */

const CACHING = {
  'Cache-Control': 'public, max-age=600',
  'CDN-Cache-Control': 'max-age=600',
  Vary: 'Accept-Language',
  'Access-Control-Expose-Headers': 'X-Total',
};
const defaultOf = async (name) => (await import(name)).default;
const chunks = () => Readable.from(['one ', 'two'], { objectMode: false });
const answer = (handler, user, more) => ({ handler, user: user?.sub, ambient: currentUser()?.sub, ...more });
function fail() {
  throw new Error('on purpose');
}

/** The routing of the hosts that have no router. */
function handlerAt(method, path) {
  const isPublic = ['GET', 'HEAD'].includes(method) && /^\/(public|products\/[^/]+)$/.test(path);
  return isPublic ? 'public' : (/^\/(staff|caches)$/.exec(path)?.[1] ?? 'other');
}

const koa = (Koa, Router) => async (auth, plan) => {
  const [bodyParser, mount] = await Promise.all(['koa-bodyparser', 'koa-mount'].map(defaultOf));
  const reply = (handler) => (ctx) =>
    void (ctx.body = answer(handler, ctx.state.user, { body: ctx.request.body }));
  const router = new Router({ sensitive: plan.otherRules, strict: plan.otherRules })
    .get('/public', reply('public'))
    .get('/products/:id', reply('public'))
    .get('/staff', auth.require(plan.require), reply('staff'))
    .get('/throws', fail)
    .get('/streams', (ctx) => void (ctx.body = chunks()))
    .get('/caches', (ctx) => (ctx.set(CACHING), reply('caches')(ctx)));

  const app = Object.assign(new Koa(), { silent: true });
  if (plan.parsesFirst) app.use(bodyParser());
  if (auth.routes) app.use(plan.at ? mount(plan.at, auth.routes(plan.routes)) : auth.routes(plan.routes));
  return app
    .use(auth.protect(plan.protect))
    .use(bodyParser())
    .use(router.routes())
    .use(reply('other'))
    .callback();
};

const express = (create) => async (auth, plan) => {
  // Express 4.0 has no parsers of its own, and takes one middleware at a time.
  const parsers = Object.keys(create).includes('json') ? create : await defaultOf('body-parser');
  const guard = forExpress(auth);
  const reply = (handler) => (req, res) => res.json(answer(handler, req.user, { body: req.body }));
  const router = create
    .Router({ caseSensitive: plan.otherRules, strict: plan.otherRules })
    .get('/public', reply('public'))
    .get('/products/:id', reply('public'))
    .get('/staff', guard.require(plan.require), reply('staff'))
    .get('/throws', fail)
    .get('/streams', (_req, res) => chunks().pipe(res))
    .get('/caches', (req, res) => reply('caches')(req, res.set(CACHING)));

  const app = create().set('env', 'test');
  if (plan.parsesFirst) app.use(parsers.json()).use(parsers.urlencoded({ extended: true }));
  if (auth.routes) app.use(plan.at ?? '/', guard.routes(plan.routes));
  return app.use(guard.protect(plan.protect)).use(parsers.json()).use(router).use(reply('other'));
};

const fastify = (Fastify) => async (auth, plan) => {
  const guard = forFastify(auth);
  const reply = (handler) => async (request) => answer(handler, request.user, { body: request.body });
  const loose = { caseSensitive: false, ignoreTrailingSlash: true, ignoreDuplicateSlashes: true };
  const rules = plan.otherRules ? loose : {};
  const app = Fastify(Fastify().version.startsWith('4.') ? rules : { routerOptions: rules });
  if (plan.parsesFirst) {
    app.addContentTypeParser(
      'application/x-www-form-urlencoded',
      { parseAs: 'string' },
      async (_request, text) => Object.fromEntries(new URLSearchParams(text)),
    );
  }
  if (auth.routes) app.register(guard.routes(plan.routes), { prefix: plan.at });
  app
    .addHook('onRequest', guard.protect(plan.protect))
    .get('/public', reply('public'))
    .get('/products/:id', reply('public'))
    .get('/staff', { onRequest: guard.require(plan.require) }, reply('staff'))
    .get('/throws', fail)
    .get('/streams', async () => chunks())
    .get('/caches', (request, response) => (response.headers(CACHING), reply('caches')(request)))
    .all('/*', reply('other'));
  await app.ready();
  return app.routing;
};

const hono = (Hono) => async (auth, plan) => {
  const { getRequestListener } = await import('@hono/node-server');
  const guard = forHono(auth);
  const reply = (handler, headers) => async (c) =>
    c.json(answer(handler, c.get('user'), { body: await c.req.json().catch(() => undefined) }), 200, headers);
  const app = new Hono({ strict: !plan.otherRules }).onError((_error, c) => c.text('Failed', 500));
  if (plan.parsesFirst) {
    app.use(async (c, next) => {
      await c.req.parseBody();
      // Hono 4.0 cannot give the text of a form that it has parsed.
      await c.req.text().catch(() => {});
      return next();
    });
  }
  if (auth.routes) app.use(`${plan.at ?? ''}/*`, guard.routes(plan.routes));
  app
    .use(guard.protect(plan.protect))
    .get('/public', reply('public'))
    .get('/products/:id', reply('public'))
    .get('/staff', guard.require(plan.require), reply('staff'))
    .get('/throws', fail)
    .get('/streams', () => new Response(Readable.toWeb(chunks())))
    .get('/caches', reply('caches', CACHING))
    .all('*', reply('other'));
  return getRequestListener(app.fetch, { overrideGlobalObjects: false });
};

/** A server with no router: each handler is guarded by itself, and the app tells which paths are the routes'. */
async function fetchHandlers(auth, plan) {
  const { getRequestListener } = await import('@hono/node-server');
  const guard = forFetch(auth);
  const prefix = (plan.at ?? '') + (plan.routes?.prefix ?? '');
  const routes = auth.routes && guard.routes({ ...plan.routes, prefix });
  const isForRoutes = new RegExp(`^${prefix}/(auth|admin|oauth|\\.well-known|docs|retoken\\.js)(/|$)`);

  async function handle(request, { user }, path) {
    if (path === '/throws') throw new Response('Failed', { status: 500 });
    if (path === '/streams') return new Response(Readable.toWeb(chunks()));
    const body = await request.json().catch(() => undefined);
    const headers = path === '/caches' ? CACHING : {};
    return Response.json(answer(handlerAt(request.method, path), user, { body }), { headers });
  }
  const forUsers = guard.protect(handle, plan.protect);
  const forStaff = guard.protect(handle, { ...plan.protect, ...plan.require });

  async function route(request, { incoming }) {
    const { pathname } = new URL(request.url);
    if (plan.parsesFirst) await request.clone().text();
    if (routes && isForRoutes.test(pathname)) return routes(request, { ip: incoming.socket.remoteAddress });
    return (pathname === '/staff' ? forStaff : forUsers)(request, pathname);
  }
  const caught = (thrown) => (thrown instanceof Response ? thrown : new Response('Failed', { status: 500 }));
  return getRequestListener((...args) => route(...args).catch(caught), { overrideGlobalObjects: false });
}

/** With `check()`, the app sends the verdict's headers itself: last, and added to its own lists. */
function plain(auth, plan) {
  const routes = auth.routes && forExpress(auth).routes(plan.routes);

  async function handle(req, res) {
    const path = URL.parse(req.url, 'http://localhost')?.pathname;
    const verdict = await auth.check(req, {
      ...plan.protect,
      ...(path === '/staff' && (plan.require ?? {})),
    });
    const { headers, user } = verdict;
    if (!verdict.ok) return res.writeHead(verdict.status, headers).end(JSON.stringify(verdict.body));
    if (path === '/throws') return res.writeHead(500, headers).end();
    if (path === '/streams') return chunks().pipe(res.writeHead(200, headers));

    if (path === '/caches') {
      for (const name of ['Vary', 'Access-Control-Expose-Headers'])
        headers[name] = [CACHING[name], headers[name] ?? []].flat().join(', ');
      if (!headers['Cache-Control'] || !req.headers.authorization)
        Object.assign(headers, { ...CACHING, ...headers, 'Cache-Control': CACHING['Cache-Control'] });
    }
    const body = req.body ?? (await json(req).catch(() => undefined));
    res.writeHead(200, { 'Content-Type': 'application/json', ...headers });
    res.end(JSON.stringify(answer(handlerAt(req.method, path), user, { body })));
  }

  return async (req, res) => {
    const goOn = () => handle(req, res).catch(() => res.writeHead(500).end());
    if (plan.parsesFirst) req.body = Buffer.concat(await req.toArray());
    if (!routes || !req.url.startsWith(plan.at ?? '')) return goOn();
    if (plan.at) Object.assign(req, { originalUrl: req.url, url: req.url.slice(plan.at.length) });
    routes(req, res, goOn);
  };
}

/** From the names under which a framework's packages are installed to its host. */
const LOADERS = {
  async Koa(name, router) {
    const [Koa, routing] = await Promise.all([defaultOf(name), import(router)]);
    return { listenerOf: koa(Koa, routing.default), isNative: (ctx) => ctx.app instanceof Koa };
  },
  async Express(name) {
    const create = await defaultOf(name);
    const isNative = (req) =>
      req.res?.req === req && Object.prototype.isPrototypeOf.call(create.request, req);
    return { listenerOf: express(create), isNative };
  },
  Fastify: async (name) => ({
    listenerOf: fastify(await defaultOf(name)),
    isNative: (request) => !!request.routeOptions,
  }),
  Hono: async (name) => ({
    listenerOf: hono((await import(name)).Hono),
    isNative: (c) => typeof c.req.param === 'function',
  }),
  'retoken/fetch': async () => ({
    listenerOf: fetchHandlers,
    isNative: (request) => request instanceof Request,
  }),
  'node:http': async () => ({ listenerOf: plain, isNative: (req) => !!req.rawHeaders && !req.app }),
};

/** Gives `{name, listenerOf, isNative}` for a key of `VERSIONS`. `isNative` tells the framework's own request or context. */
export async function loadHost(name) {
  const [framework] = name.split(' ');
  return { name, ...(await LOADERS[framework](...VERSIONS[name])) };
}
