// One app on `config.framework`, behind the guard that `config.guard` names. Only those two are loaded.
import { GUARDS } from './guards.js';
import { config, listen } from './listen.js';

const { auth, userOf, middleware } = await GUARDS[config.guard]();
const adapter = (name) => import(`../../../dist/adapters/${name}.js`);

const APPS = {
  async koa() {
    const app = new (await import('koa')).default();
    app.silent = true;
    if (config.withRoutes) app.use(auth.routes());
    if (auth || middleware) app.use(middleware ?? auth.protect());
    if (userOf) app.use((ctx, next) => ((ctx.state.user = userOf(ctx.get('Authorization'))), next()));
    return app.use((ctx) => {
      if (config.vary) ctx.set('Vary', 'Authorization');
      ctx.body = { orders: [] };
    });
  },

  async express() {
    const app = (await import('express')).default();
    if (auth) app.use((await adapter('express')).forExpress(auth).protect());
    if (userOf) app.use((req, _res, next) => ((req.user = userOf(req.headers.authorization)), next()));
    return app.get('/', (_req, res) => res.json({ orders: [] }));
  },

  async fastify() {
    const app = (await import('fastify')).default();
    if (auth) app.addHook('onRequest', (await adapter('fastify')).forFastify(auth).protect());
    if (userOf) {
      app.decorateRequest('user', null);
      app.addHook(
        'onRequest',
        (request, _reply, done) => ((request.user = userOf(request.headers.authorization)), done()),
      );
    }
    await app.get('/', () => ({ orders: [] })).ready();
    return app.server;
  },

  async hono() {
    const app = new (await import('hono')).Hono();
    if (auth) app.use((await adapter('hono')).forHono(auth).protect());
    if (userOf) app.use((c, next) => (c.set('user', userOf(c.req.header('Authorization'))), next()));
    app.get('/', (c) => c.json({ orders: [] }));
    return (await import('@hono/node-server')).createAdaptorServer(app);
  },
};

listen(await APPS[config.framework ?? 'koa']());
