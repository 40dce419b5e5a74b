import { Router } from '@koa/router';
import Koa from 'koa';
import { allowAnonymous } from 'retoken';

export const policies = {
  adult({ birthdate }) {
    if (!/^\d{4}-\d\d-\d\d$/.test(birthdate)) return false;
    const comesOfAge = new Date(birthdate);
    comesOfAge.setUTCFullYear(comesOfAge.getUTCFullYear() + 18);
    return comesOfAge <= new Date();
  },
};

/** The app takes its `auth` as an argument, so that a test can give it one from `createTestAuth`. */
export function createApp(auth) {
  const orders = new Map();
  let lastId = 0;

  const order = (product) => (ctx) => {
    const id = String(++lastId);
    orders.set(id, { id, product, owner: ctx.state.user.sub });
    ctx.status = 201;
    ctx.body = orders.get(id);
  };

  const router = new Router();
  router.get('/products', allowAnonymous(), (ctx) => {
    ctx.body = ['bread', 'wine'];
  });
  router.get('/orders', (ctx) => {
    ctx.body = [...orders.values()].filter(({ owner }) => owner === ctx.state.user.sub);
  });
  router.post('/orders/bread', order('bread'));
  router.post('/orders/wine', auth.require({ policy: 'adult' }), order('wine'));
  router.delete('/orders/:id', auth.require({ role: ['admin', 'support'] }), (ctx) => {
    ctx.status = orders.delete(ctx.params.id) ? 204 : 404;
  });

  return new Koa().use(auth.routes()).use(auth.protect()).use(router.routes());
}
