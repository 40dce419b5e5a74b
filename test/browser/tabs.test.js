import { isDeepStrictEqual } from 'node:util';
import {
  call,
  DEMO,
  dropReply,
  nameIn,
  NEAR_EXPIRY,
  PAST_GRACE,
  PLAIN_HOST,
  startScene,
  storedIn,
  test,
  untilName,
} from '../support/browser.js';
import { times } from '../support/http.js';
import { eventually, gate } from '../support/waiting.js';

for (const storage of ['local', 'cookie']) {
  test(`a login, a renewal and a logout in one tab reach the others [${storage}]`, async (t) => {
    const { tab, open, clock, count } = await startScene(t, { client: { storage }, signedIn: false });
    const other = await open();

    await tab.evaluate((demo) => auth.register(demo), DEMO);
    await untilName(other, 'demo');

    clock.advance(NEAR_EXPIRY);
    await call(tab);
    await other.waitForFunction(() => window.changes.length === 2, null, { polling: 25 });
    t.is(await other.evaluate(() => auth.user.iat), clock() / 1000);

    await other.evaluate(() => auth.logout());
    await untilName(tab, null);
    t.deepEqual(await tab.evaluate(() => window.changes), ['demo', 'demo', null]);
    t.is(count('/auth/refresh'), 0);
  });

  test(`a lost refresh reply is made good ten minutes later, after a reload [${storage}]`, async (t) => {
    const { tab, clock, interfere, reload, rows } = await startScene(t, { client: { storage } });
    clock.advance(PAST_GRACE);
    const { retry_key } = await storedIn(tab);
    const mend = interfere('/auth/refresh', dropReply);
    t.is(await call(tab), 'unavailable');
    t.is(await nameIn(tab), 'demo');
    t.like(await rows('sessions'), [{ generation: 2 }]);

    mend();
    clock.advance('10m');
    await reload();
    t.is(await call(tab), 200);
    t.not((await storedIn(tab)).retry_key, retry_key);
  });
}

for (const [fate, befall] of [
  ['closes', (tab) => tab.close()],
  ['hangs', () => {}],
]) {
  test(`another tab takes over when the one that is refreshing ${fate}`, async (t) => {
    const { tab, open, clock, hold, count } = await startScene(t, { settings: { reuseWindow: 0 } });
    const other = await open();
    // With no time-outs of its own, the first tab never gives up its lock.
    await tab.evaluate(() => {
      const { setTimeout } = window;
      window.setTimeout = (run, delay) => delay < 1000 && setTimeout(run, delay);
    });
    clock.advance(PAST_GRACE);
    const stuck = hold('/auth/refresh');
    call(tab).catch(() => {});
    await stuck.reached;

    const waiting = call(other);
    await befall(tab);
    t.is(await waiting, 200);
    t.is(count('/auth/refresh'), 2);
  });
}

/** Holds a request on its way while another tab refreshes. The function that it gives lets the request go on. */
async function overtake({ tab, open, interfere, requests }, method, answer = (_ctx, next) => next()) {
  const other = await open();
  const onItsWay = gate();
  interfere('/slow', (ctx, next) => onItsWay.wait().then(() => answer(ctx, next)));
  const status = call(tab, '/slow', method);
  await onItsWay.reached;
  await call(other, '/never');
  const jti = await other.evaluate(() => auth.user.jti);
  await tab.waitForFunction((jti) => auth.user.jti === jti, jti, { polling: 25 });
  const answers = () =>
    requests.filter(({ path }) => path === '/slow').map(({ status, user }) => user ?? status);
  return async () => (onItsWay.open(), { status: await status, answers: answers() });
}

for (const storage of ['local', 'cookie']) {
  for (const [route, optional, method, refusal] of [
    ['a protected route', false, 'POST', 401],
    ['an optional route', true, 'GET', 200],
  ]) {
    test(`${route} sees the user although another tab's token is just as stale [${storage}]`, async (t) => {
      const scene = await startScene(t, { client: { storage }, guard: { optional } });
      const letGo = await overtake(scene, method);
      scene.clock.advance(PAST_GRACE);
      t.deepEqual(await letGo(), { status: 200, answers: [refusal, refusal, 'demo'] });
    });
  }
}

for (const [cause, attempts] of [
  ['expired', 3],
  ['unwelcome', 2],
]) {
  test(`a route that calls every token ${cause} gets ${attempts} attempts if overtaken, and 2 if not`, async (t) => {
    const scene = await startScene(t);
    async function refuse(ctx, next) {
      await next();
      ctx.status = 401;
      ctx.set('WWW-Authenticate', `Bearer error="invalid_token", error_description="${cause}"`);
      ctx.set('Access-Control-Expose-Headers', 'WWW-Authenticate');
    }
    const letGo = await overtake(scene, 'GET', refuse);
    t.is((await letGo()).status, 401);
    t.is(scene.count('/slow'), attempts);

    t.is(await call(scene.tab, '/slow'), 401);
    t.is(scene.count('/slow'), attempts + 2);
  });
}

test('on plain HTTP, without Web Locks, five tabs past grace all stay signed in', async (t) => {
  const { tab, open, clock, rows } = await startScene(t, { host: PLAIN_HOST });
  t.deepEqual(await tab.evaluate(() => [isSecureContext, 'locks' in navigator]), [false, false]);
  const tabs = [tab, ...(await times(4, open))];
  clock.advance(PAST_GRACE);
  t.deepEqual(await Promise.all(tabs.map((each) => call(each))), Array(5).fill(200));
  t.like(await rows('sessions'), [{ generation: 2 }]);
});

test('a 1.0 tab that writes what it read a moment too early undoes no retry key, refresh or logout', async (t) => {
  const { tab, open, clock } = await startScene(t);
  const other = await open();
  const withKey = await storedIn(tab);
  const old = { ...withKey, retry_key: undefined };
  // The other tab runs no client from here on, so it only writes.
  await other.reload();

  async function writeOldOver(entry) {
    const untilStored = () =>
      eventually('the entry is stored', async () => isDeepStrictEqual(await storedIn(other), entry));
    await untilStored();
    await other.evaluate((old) => localStorage.setItem('retoken', JSON.stringify(old)), old);
    await untilStored();
  }

  await writeOldOver(withKey);

  clock.advance(PAST_GRACE);
  await call(tab);
  await writeOldOver(await storedIn(tab));

  await tab.evaluate(() => auth.logout());
  await writeOldOver(null);
  t.is(await nameIn(tab), null);
});
