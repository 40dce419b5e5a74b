import { DEMO, startScene, test } from '../support/browser.js';

const LONG_AGO = new Date(0).toUTCString();

for (const [what, headers] of [
  ['private, max-age=600', { 'Cache-Control': 'private, max-age=600' }],
  ['only Last-Modified', { 'Last-Modified': LONG_AGO }],
]) {
  test(`the browser's cache does not give one user's answer with ${what} to the next`, async (t) => {
    const { tab, interfere, count } = await startScene(t);
    interfere('/orders', async (ctx, next) => {
      await next();
      ctx.set(headers);
      if (ctx.fresh) ctx.status = 304;
    });
    const nameInAnswer = () => tab.evaluate(async () => (await (await auth.fetch('/orders')).json()).name);

    t.deepEqual([await nameInAnswer(), await nameInAnswer()], ['demo', 'demo']);
    t.is(count('/orders'), 1, 'the answer is cached for its own user');
    await tab.evaluate((next) => auth.logout().then(() => auth.register(next)), {
      ...DEMO,
      username: 'next',
    });
    t.is(await nameInAnswer(), 'next');
  });
}
