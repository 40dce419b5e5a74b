// One random tree of routes, built in each framework. Each handler answers with its name.
import fastifyStatic from '@fastify/static';
import { getRequestListener } from '@hono/node-server';
import { serveStatic } from '@hono/node-server/serve-static';
import { Router } from '@koa/router';
import express5 from 'express';
import express4 from 'express4';
import Fastify5 from 'fastify';
import Fastify4 from 'fastify4';
import { Hono } from 'hono';
import Koa from 'koa';
import compose from 'koa-compose';
import mount from 'koa-mount';
import koaStatic from 'koa-static';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';

/*
 * A tree is `{at, style, isStrict, isSensitive, parts}`, where `style` picks one of the framework's ways to nest. Each part is
 * a tree, a route `{path, name}`, or a file server `{at, folder}`.
 */

function koa(auth, tree, except) {
  function middlewareOf({ at, style, isStrict, isSensitive, parts }) {
    const isMounted = at !== '' && style > 0;
    const prefix = isMounted ? '' : at;
    const chain = parts.flatMap((part) => {
      if (part.parts) return middlewareOf({ ...part, at: prefix + part.at });
      if (part.folder) return mount(prefix + part.at || '/', koaStatic(part.folder));
      const router = new Router({ prefix, strict: isStrict, sensitive: isSensitive });
      return router.get(part.path.replace('*', '{*rest}'), (ctx) => (ctx.body = part.name)).routes();
    });
    if (!isMounted) return style === 2 ? [compose(chain)] : chain;
    return [mount(at, style === 1 ? compose(chain) : Object.assign(new Koa(), { middleware: chain }))];
  }
  const middleware = [auth.protect({ except }), ...middlewareOf(tree)];
  return Object.assign(new Koa(), { middleware, silent: true }).callback();
}

const express = (create, star) => (auth, tree, except) => {
  function build({ at, style, isStrict, isSensitive, parts }, guard) {
    const app =
      at === '' || style === 0
        ? create()
            .set('env', 'test')
            .set('strict routing', isStrict)
            .set('case sensitive routing', isSensitive)
        : create.Router({ strict: isStrict, caseSensitive: isSensitive });
    if (guard) app.use(guard);
    for (const part of parts) {
      if (part.parts) app.use(part.at || '/', build(part));
      else if (part.folder) app.use(part.at || '/', create.static(part.folder));
      else app.get(part.path.replace('*', star), (_req, res) => res.send(part.name));
    }
    return app;
  }
  return build(tree, forExpress(auth).protect({ except }));
};

const fastify = (create) => async (auth, tree, except) => {
  const rules = {
    ignoreTrailingSlash: !tree.isStrict,
    caseSensitive: tree.isSensitive,
    ignoreDuplicateSlashes: tree.style === 1,
    ...(create === Fastify5 && { useSemicolonDelimiter: tree.style === 2 }),
  };
  const app = create(create === Fastify5 ? { routerOptions: rules } : rules);
  app.addHook('onRequest', forFastify(auth).protect({ except }));
  const pluginOf =
    ({ parts }) =>
    async (scope) => {
      for (const part of parts) {
        if (part.parts) scope.register(pluginOf(part), { prefix: part.at });
        else if (!part.folder) scope.get(part.path, async () => part.name);
        else if (create === Fastify5)
          scope.register(fastifyStatic, { root: part.folder, prefix: `${part.at}/`, decorateReply: false });
      }
    };
  // It refuses a tree in which two routes are the same.
  return app
    .register(pluginOf(tree))
    .ready()
    .then(
      () => app.routing,
      () => undefined,
    );
};

function hono(auth, tree, except) {
  function build(app, { parts }, above) {
    for (const part of parts) {
      const rewriteRequestPath = (path) => path.slice(above.length + part.at.length);
      if (part.parts) app.route(part.at || '/', build(new Hono(), part, above + part.at));
      else if (part.folder) app.use(`${part.at}/*`, serveStatic({ root: part.folder, rewriteRequestPath }));
      else app.get(part.path, (c) => c.text(part.name));
    }
    return app;
  }
  const app = build(new Hono({ strict: tree.isStrict }).use(forHono(auth).protect({ except })), tree, '');
  return getRequestListener(app.fetch, { overrideGlobalObjects: false });
}

/** `check()` in an Express app, whose routers it knows nothing of. */
function check(auth, tree, except) {
  const checking = async (req, res, next) =>
    (await auth.check(req, { except })).ok ? next() : res.sendStatus(401);
  return express5().use(
    checking,
    express(express5, '{*rest}')(auth, tree, () => true),
  );
}

/** Each takes `(auth, tree, except)`, and gives a request listener. */
export const APPS = {
  Koa: koa,
  'Express 4': express(express4, '*'),
  'Express 5': express(express5, '{*rest}'),
  'Fastify 4.23': fastify(Fastify4),
  'Fastify 5': fastify(Fastify5),
  Hono: hono,
  'check()': check,
};
