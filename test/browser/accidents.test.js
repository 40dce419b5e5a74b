// What may befall a browser in the middle of a refresh. The user stays signed in through each.
import {
  call,
  dropReply,
  fillStorage,
  nameIn,
  NEAR_EXPIRY,
  openTab,
  PAST_GRACE,
  startScene,
  storedIn,
  test,
} from '../support/browser.js';
import { startChromiumIn } from '../support/browsers.js';
import { tempFolder } from '../support/folders.js';
import { eventually, gate } from '../support/waiting.js';

const client = { storage: 'cookie' };
const generationOf = async ({ rows }) => (await rows('sessions'))[0]?.generation;

/** Blocks a tab's event loop with a synchronous request, and resolves to the function that lets it go on. */
async function keepBusy({ api, hold }, tab) {
  const blocking = hold('/busy');
  const ended = tab.evaluate((url) => {
    const request = new XMLHttpRequest();
    request.open('GET', url, false);
    request.send();
  }, `${api.url}/busy`);
  await blocking.reached;
  return () => (blocking.release(), ended);
}

/** After a long pause, a used refresh token would be taken for theft. */
async function staysSignedIn(t, { clock, reload, tab }, page = tab) {
  for (let round = 0; round < 2; round++) {
    clock.advance(PAST_GRACE);
    await reload(page);
    t.is(await call(page), 200);
    t.is(await nameIn(page), 'demo');
  }
}

test('a tab is busy in the middle of a refresh, and another takes over [cookie]', async (t) => {
  const scene = await startScene(t, { client });
  const { tab, open, clock, hold, interfere } = scene;
  const other = await open();
  clock.advance(PAST_GRACE);
  const refresh = hold('/auth/refresh');
  const late = call(tab);
  await refresh.reached;
  const goOn = await keepBusy(scene, tab);
  const before = await scene.profile.cookies();
  refresh.release();
  await eventually(
    'the cookie is stored',
    async () => (await scene.profile.cookies())[0]?.name !== before[0].name,
  );

  // The other tab uses the new cookie, and never hears back.
  const mend = interfere('/auth/refresh', dropReply);
  t.is(await call(other), 'unavailable');
  mend();
  await goOn();
  t.is(await late, 200);
  await staysSignedIn(t, scene);
});

test('a tab is busy with a ReToken waiting, while another refreshes and is closed', async (t) => {
  const scene = await startScene(t);
  const { tab, open, clock, hold } = scene;
  const other = await open();
  clock.advance(NEAR_EXPIRY);
  const renewal = hold('/slow');
  const late = call(tab, '/slow');
  await renewal.reached;
  const goOn = await keepBusy(scene, tab);
  renewal.release();

  await call(other, '/never');
  const refreshed = await storedIn(other);
  await other.close();
  await goOn();
  t.is(await late, 200);
  t.deepEqual(await storedIn(await open()), refreshed);
  await staysSignedIn(t, scene);
});

test('a proxy holds a refresh back for minutes, while the page is reloaded twice [cookie]', async (t) => {
  const scene = await startScene(t, { client });
  const { tab, clock, interfere, reload } = scene;
  const proxy = gate();
  let answer;
  const stop = interfere('/auth/refresh', async (ctx, next) => {
    stop();
    // A proxy has the whole request, and passes it on whether or not its sender still waits.
    ctx.req.body = JSON.parse(Buffer.concat(await ctx.req.toArray()));
    await proxy.wait();
    await next();
    answer = ctx.body;
  });
  clock.advance(PAST_GRACE);
  call(tab).catch(() => {});
  await proxy.reached;
  await reload();
  // A page load rotates the cookie only once it is a minute old.
  clock.advance('62s');
  await reload();

  clock.advance('1m');
  proxy.open();
  t.like(await eventually('the late copy is answered', () => answer), {
    error: 'invalid_grant',
    superseded: 1,
  });
  await staysSignedIn(t, scene);
});

for (const storage of ['local', 'cookie']) {
  test(`localStorage is full to the last byte when a refresh is due [${storage}]`, async (t) => {
    const scene = await startScene(t, { client: { storage } });
    const { tab, open, clock, interfere, reload, rows } = scene;
    const other = await open();
    await tab.evaluate(fillStorage);
    clock.advance(PAST_GRACE);
    const mend = interfere('/auth/refresh', async (ctx, next) => {
      await next();
      ctx.remove('Set-Cookie');
      Object.assign(ctx, { status: 503, body: 'Try later' });
    });
    t.is(await call(tab), 'unavailable');
    await reload();
    mend();

    clock.advance('10m');
    t.deepEqual([await call(tab), await call(other)], [200, 200]);
    await tab.evaluate(fillStorage);
    await staysSignedIn(t, scene);
    t.false(await other.evaluate(() => window.changes.includes(null)));

    // There is room for a logout that has to wait, too.
    const mendLogout = interfere('/auth/invalidate', (ctx) => void (ctx.status = 503));
    await tab.evaluate(() => auth.logout());
    await Promise.all([tab.close(), other.close()]);
    mendLogout();
    await open();
    await eventually('the session has ended', async () => (await rows('sessions')).length === 0);
  });

  test(`the browser is killed after a refresh, before its storage has reached the disk [${storage}]`, async (t) => {
    const folder = tempFolder(t);
    let browser = await startChromiumIn(t, folder);
    const scene = await startScene(t, { client: { storage }, profileFor: () => browser.profile });

    /** Starts the browser after a long pause, and gives the generation that its first request leads to. */
    async function comeBack() {
      scene.clock.advance(PAST_GRACE);
      browser = await startChromiumIn(t, folder);
      const tab = await openTab(browser.profile, scene.site, scene.clientOptions);
      t.is(await call(tab), 200);
      return generationOf(scene);
    }

    // On a busy machine Chromium may save in time, and then there is another round.
    for (let isLost = false, round = 1; !isLost; round++) {
      if (round > 5) return t.fail('Chromium always saved its storage before it was killed.');
      await browser.quit();
      const refreshed = await comeBack();
      await browser.kill();
      isLost = (await comeBack()) === refreshed;
    }
    await browser.quit();
    await comeBack();
  });

  test(`the browser is killed after a logout that has reached neither the service nor localStorage's file [${storage}]`, async (t) => {
    const folder = tempFolder(t);
    let browser = await startChromiumIn(t, folder);
    const scene = await startScene(t, { client: { storage }, profileFor: () => browser.profile });
    async function restart(how) {
      await browser[how]();
      browser = await startChromiumIn(t, folder);
      return openTab(browser.profile, scene.site, scene.clientOptions);
    }
    const tab = await restart('quit');
    const mend = scene.interfere('/auth/invalidate', (ctx) => void (ctx.status = 502));
    await tab.evaluate(() => auth.logout().then(() => caches.keys()));
    const after = await restart('kill');
    t.is(await after.evaluate(() => auth.status), 'signed-out');
    mend();
    await eventually('the session has ended', async () => (await scene.rows('sessions')).length === 0);
    await eventually('its note has gone', () =>
      after.evaluate(async () => (await caches.keys()).length === 0),
    );
  });
}

test('page loads, and then a kill, sign nobody out [cookie]', async (t) => {
  const folder = tempFolder(t);
  let browser = await startChromiumIn(t, folder);
  const scene = await startScene(t, { client, profileFor: () => browser.profile });
  for (const how of ['quit', 'kill']) {
    await browser[how]();
    scene.clock.advance(PAST_GRACE);
    browser = await startChromiumIn(t, folder);
    for (let load = 0; load < 3; load++)
      t.is(await call(await openTab(browser.profile, scene.site, scene.clientOptions)), 200);
  }
});

test('the reply to setPair is lost, and the page hands the pair over again a minute later [cookie]', async (t) => {
  const scene = await startScene(t, { client, signedIn: false });
  const { tab, clock, interfere, reload } = scene;
  const pair = await scene.auth.issue({ subject: 'user-1', name: 'demo' });
  const setPair = () => tab.evaluate((pair) => auth.setPair(pair).catch(({ code }) => code), pair);
  const mend = interfere('/auth/refresh', dropReply);
  t.is(await setPair(), 'unavailable');
  mend();

  clock.advance('1m');
  await reload();
  t.like(await setPair(), { name: 'demo' });
  await staysSignedIn(t, scene);
  t.like(await setPair(), { name: 'demo' });
  t.is(await call(tab), 200);
});

test('a browser without AbortSignal.any or AbortSignal.timeout refreshes all the same', async (t) => {
  const prepare = () => delete AbortSignal.any && delete AbortSignal.timeout;
  await staysSignedIn(t, await startScene(t, { prepare }));
});

test('a logout that a proxy answers with its own 401 page stays queued', async (t) => {
  const { tab, interfere, rows, count } = await startScene(t);
  const mend = interfere(
    '/auth/invalidate',
    (ctx) => void Object.assign(ctx, { status: 401, body: '<h1>Who?</h1>' }),
  );
  await tab.evaluate(() => auth.logout());
  t.is((await storedIn(tab, 'retoken:logouts')).length, 1);
  mend();
  await eventually('the session has ended', async () => (await rows('sessions')).length === 0);
  t.true(count('/auth/invalidate') > 1);
});
