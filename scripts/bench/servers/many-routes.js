// An app of 500 routes on `config.framework`, whose last 10 need no token.
import { createRetoken } from '../../../dist/index.js';
import { config, listen } from './listen.js';

const auth = await createRetoken(config.options);
const adapter = (name) => import(`../../../dist/adapters/${name}.js`);
const paths = Array.from({ length: 500 }, (_, n) => `/route${n}/:id`);
const options = { except: paths.slice(-10) };

const APPS = {
  async koa() {
    const router = new (await import('@koa/router')).Router();
    for (const path of paths) router.get(path, (ctx) => void (ctx.body = { orders: [] }));
    return new (await import('koa')).default().use(auth.protect(options)).use(router.routes());
  },

  async express() {
    const app = (await import('express')).default();
    app.use((await adapter('express')).forExpress(auth).protect(options));
    for (const path of paths) app.get(path, (_req, res) => res.json({ orders: [] }));
    return app;
  },

  async fastify() {
    const app = (await import('fastify')).default();
    app.addHook('onRequest', (await adapter('fastify')).forFastify(auth).protect(options));
    for (const path of paths) app.get(path, () => ({ orders: [] }));
    return (await app.ready()).server;
  },

  async hono() {
    const app = new (await import('hono')).Hono();
    app.use((await adapter('hono')).forHono(auth).protect(options));
    for (const path of paths) app.get(path, (c) => c.json({ orders: [] }));
    return (await import('@hono/node-server')).createAdaptorServer(app);
  },
};

listen(await APPS[config.framework]());
