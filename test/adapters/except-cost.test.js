// A request with no token must cost about what one with a token does, in a large app too. Fastify's and Hono's routers are never asked.
import { Router } from '@koa/router';
import test from 'ava';
import express5 from 'express';
import express4 from 'express4';
import Koa from 'koa';
import { forExpress } from 'retoken/express';
import { createTestAuth } from 'retoken/testing';
import { listen } from '../support/http.js';

const auth = await createTestAuth();
test.after.always(() => auth.close());

const upTo = (count) => [...Array(count).keys()];
/** 50 lists of 10 paths. */
const GROUPS = upTo(50).map((group) => upTo(10).map((n) => `/group${group}/route${n}/:id`));
const LAST = GROUPS.at(-1);

/** Each gives an app of 500 routes, and has `count` called for every question to a route or a router. */
const withExpress = (express) => (except, count) => {
  const router = express.Router({ strict: true });
  for (const path of GROUPS.flat()) router.get(path, (_req, res) => res.end());
  for (const layer of router.stack) count(layer, 'match');
  return express().use(forExpress(auth).protect({ except }), router);
};
const APPS = {
  'Express 4': withExpress(express4),
  'Express 5': withExpress(express5),
  Koa(except, count) {
    const app = new Koa().use(auth.protect({ except }));
    for (const paths of GROUPS) {
      const router = new Router({ strict: true });
      for (const path of paths) router.get(path, (ctx) => void (ctx.body = ''));
      app.use((_ctx, next) => next()).use(router.routes());
      for (const layer of router.stack) count(layer, 'match');
      count(router, 'allowedMethods');
    }
    return app;
  },
};

for (const [name, appWith] of Object.entries(APPS)) {
  /** Gives the function that makes a request, and tells its status and how many questions it has cost. */
  async function start(t, except) {
    let questions = 0;
    function count(object, method) {
      const original = object[method];
      object[method] = (...args) => (questions++, original.apply(object, args));
    }
    const api = await listen(t, appWith(except, count));
    async function ask(path, token) {
      questions = 0;
      return { status: (await api.get(path, token)).status, questions };
    }
    // The first request looks the app over.
    await ask('/');
    return ask;
  }

  test(`${name}: a guest, let in or refused, asks the routes no more than a user does`, async (t) => {
    const ask = await start(t, LAST);
    const user = await ask('/group49/route9/1', await auth.tokenFor());
    t.like(user, { status: 200, questions: 500 });
    t.deepEqual(await ask('/group49/route9/1'), user);
    const refused = await ask('/group48/route9/1');
    t.is(refused.status, 401);
    t.true(refused.questions <= user.questions, `${refused.questions} questions`);
  });

  test(`${name}: another spelling of an open path is looked into once, however many entries name that path`, async (t) => {
    const costWith = async (except) => (await start(t, except))('/group49/route9/1/');
    const withOne = await costWith(['/group49/route9/:id']);
    t.is(withOne.status, 401);
    t.deepEqual(await costWith(upTo(10).map((n) => `/group49/route9/:id${n}`)), withOne);
  });
}
