// browserKey() in real browsers.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { WebSocketServer } from 'ws';
import { acceptSocket, openSocket } from '../../examples/bound-sockets.js';
import {
  call,
  DEMO,
  dropReply,
  moveDevice,
  nameIn,
  NEAR_EXPIRY,
  openTab,
  PAST_GRACE,
  PLAIN_HOST,
  startScene,
  startSite,
  test,
  untilName,
} from '../support/browser.js';
import { newFirefoxProfile, startChromiumIn, testInFirefox } from '../support/browsers.js';
import { noteRun } from '../support/examples.js';
import { tempFolder } from '../support/folders.js';
import { timesInTurn } from '../support/http.js';
import { eventually } from '../support/waiting.js';

const start = (t, { client, settings, ...scene } = {}) =>
  startScene(t, { settings: { dpop: 'on', ...settings }, client: { hasKey: true, ...client }, ...scene });

const jktIn = (tab) => tab.evaluate(() => auth.user.cnf?.jkt);
const eventsOf = async ({ rows }) => (await rows('events')).map(({ type }) => type);
const writesOf = ({ requests }) =>
  requests.filter(({ method, path, user }) => method === 'POST' && user && path === '/orders').length;

/** While `localStorage.broken` is set. */
function breakIndexedDb() {
  const { open } = IDBFactory.prototype;
  IDBFactory.prototype.open = function (...args) {
    if (localStorage.broken) throw new DOMException('Connection lost', 'UnknownError');
    return open.apply(this, args);
  };
}
const setBroken = (tab, isBroken) =>
  tab.evaluate((value) => (localStorage.broken = value), isBroken ? 'yes' : '');

const deleteKey = (tab) =>
  tab.evaluate(
    () => new Promise((resolve) => (indexedDB.deleteDatabase('retoken-key').onsuccess = () => resolve())),
  );

for (const storage of ['local', 'cookie']) {
  const client = { storage };

  for (const [browser, declare, profileFor] of [
    ['Chromium', test],
    ['Firefox', testInFirefox, newFirefoxProfile],
  ]) {
    declare(
      `tabs share one key, through renewals, refreshes and a reload [${storage}, ${browser}]`,
      async (t) => {
        const scene = await start(t, { client, profileFor });
        const { tab, open, reload, clock, api } = scene;
        const tabs = [tab, ...(await timesInTurn(2, () => open()))];
        t.is(await jktIn(tab), await tabs[1].evaluate(() => retoken.browserKey().jkt()));
        for (const pause of [0, NEAR_EXPIRY, PAST_GRACE]) {
          clock.advance(pause);
          t.deepEqual(await Promise.all(tabs.map((each) => call(each, '/orders', 'POST'))), [200, 200, 200]);
        }
        t.is(await call(await reload()), 200);
        t.is(writesOf(scene), 9);
        t.is((await api.me(await tab.evaluate(() => auth.accessToken()))).status, 401);
        t.is(
          await tab.evaluate(async () => (await retoken.browserKey().open()).privateKey.extractable),
          false,
        );
      },
    );
  }

  test(`a wrong clock, before the login or after it, costs no request [${storage}]`, async (t) => {
    const scene = await start(t, { client, signedIn: false, guard: { optional: true } });
    const { tab } = scene;
    await moveDevice(tab, -3000);
    await tab.evaluate((demo) => auth.register(demo), DEMO);
    for (const minutes of [0, 5, -2, 3, 100_000]) {
      await moveDevice(tab, minutes);
      t.is(await call(tab, '/orders', 'POST'), 200);
    }
    t.is(writesOf(scene), 5);
  });

  test(`IndexedDB fails for a while, and nobody is signed out [${storage}]`, async (t) => {
    const { tab, reload, clock } = await start(t, { client, prepare: breakIndexedDb });
    const jkt = await jktIn(tab);
    await setBroken(tab, true);
    clock.advance(PAST_GRACE);
    t.is(await call(tab), 200, 'with the key in memory');
    t.is(await call(await reload()), 'unavailable');
    await setBroken(tab, false);
    t.is(await call(tab), 200);
    t.is(await jktIn(tab), jkt);
  });

  test(`if the key is gone for good, the client logs out and says why [${storage}]`, async (t) => {
    const scene = await start(t, { client });
    const { tab, reload, rows } = scene;
    const warnings = [];
    tab.on('console', (message) => message.type() === 'warning' && warnings.push(message.text()));
    await deleteKey(tab);
    await call(await reload(), '/orders', 'POST');
    t.is(await tab.evaluate(() => auth.status), 'signed-out');
    await eventually('the session has ended', async () => (await rows('sessions')).length === 0);
    t.regex(warnings.join(), /key is gone/);
    t.false((await eventsOf(scene)).includes('theft_detected'));
    await tab.evaluate((demo) => auth.login(demo), DEMO);
    t.is(await call(tab), 200);
  });

  test(`a browser that is killed and loses two refreshes stays signed in [${storage}]`, async (t) => {
    const folder = tempFolder(t);
    let browser = await startChromiumIn(t, folder);
    const scene = await start(t, { client, profileFor: () => browser.profile });
    async function comeBack(refreshes) {
      browser = await startChromiumIn(t, folder);
      const tab = await openTab(browser.profile, scene.site, scene.clientOptions);
      for (let n = 0; n < refreshes; n++) {
        scene.clock.advance(PAST_GRACE);
        t.is(await call(tab), 200);
      }
    }
    // On a busy machine Chromium may save in time, and then there is another round.
    for (let round = 1; !(await eventsOf(scene)).includes('refresh_forgiven'); round++) {
      if (round > 5) return t.fail('Chromium always saved its storage before it was killed.');
      await browser.quit();
      await comeBack(2);
      await browser.kill();
      await comeBack(1);
    }
  });
}

test("another origin that finds the site's cookie leaves its session alone", async (t) => {
  const other = await startSite(t);
  const { tab, profile, clientOptions, clock } = await start(t, {
    client: { storage: 'cookie' },
    otherSite: other,
  });
  const stranger = await openTab(profile, other, clientOptions);
  t.is(await stranger.evaluate(() => auth.ready.then(() => auth.status)), 'signed-out');
  clock.advance(PAST_GRACE);
  t.is(await call(tab), 200);
});

test('a tab that still has a deleted key puts it back', async (t) => {
  const { tab, reload, clock } = await start(t);
  await deleteKey(tab);
  clock.advance(PAST_GRACE);
  t.is(await call(tab), 200);
  t.is(await call(await reload()), 200);
});

test('tabs that make the first key at once end up with one', async (t) => {
  const { tab, open } = await start(t, { signedIn: false });
  const many = () => Promise.all([1, 2, 3].map(() => retoken.browserKey().jkt()));
  const found = (await Promise.all([tab, await open()].map((each) => each.evaluate(many)))).flat();
  t.is(new Set(found).size, 1);
  t.regex(found[0], /^[\w-]{43}$/);
});

test('a browser that cannot keep a key logs in without one, unless the service requires it', async (t) => {
  for (const where of [{ prepare: breakIndexedDb }, { host: PLAIN_HOST }]) {
    const { tab, clock } = await start(t, { signedIn: false, ...where });
    await setBroken(tab, true);
    await tab.evaluate((demo) => auth.register(demo), DEMO);
    clock.advance(PAST_GRACE);
    t.deepEqual([await call(tab), await jktIn(tab)], [200, undefined]);
  }
  const { tab } = await start(t, {
    signedIn: false,
    prepare: breakIndexedDb,
    settings: { dpop: 'required' },
  });
  await setBroken(tab, true);
  t.regex(await tab.evaluate((demo) => auth.register(demo).catch(String), DEMO), /no pair without a key/);
});

test('the reply to the refresh that binds is lost, and then IndexedDB fails', async (t) => {
  const scene = await start(t, { signedIn: false, prepare: breakIndexedDb });
  const { tab, api, clock, interfere, reload } = scene;
  await tab.evaluate((pair) => auth.setPair(pair), await api.register());
  clock.advance(PAST_GRACE);
  const mend = interfere('/auth/refresh', async (ctx, next) => {
    await next();
    if (ctx.status === 200) Object.assign(ctx, { status: 502, body: 'Bad gateway' });
  });
  t.is(await call(tab), 'unavailable');
  mend();
  await setBroken(tab, true);
  t.is(await call(await reload()), 'unavailable');
  await setBroken(tab, false);
  t.is(await call(tab), 200);
  t.truthy(await jktIn(tab));
});

test('a write that the browser sends again is done once, and signs nobody out', async (t) => {
  const scene = await start(t);
  const { tab, interfere, requests } = scene;
  // Chromium sends a request again only if its connection had been used before.
  await call(tab, '/orders', 'PUT');
  const mend = interfere('/orders', (ctx, next) => (mend(), dropReply(ctx, next)));
  t.is(await call(tab, '/orders', 'POST'), 401);
  const proofs = requests
    .filter(({ method, path }) => method === 'POST' && path === '/orders')
    .map(({ headers }) => headers.dpop);
  t.deepEqual(proofs, [proofs[0], proofs[0]]);
  t.deepEqual([writesOf(scene), await nameIn(tab), await call(tab)], [1, 'demo', 200]);
});

/** Each runs in the page, and resolves to the name in the answer, or to its status. */
const SENDERS = {
  fetch: [
    undefined,
    (url, method) =>
      auth.fetch(url, { method }).then(async (answer) => (await answer.json()).name ?? answer.status),
  ],
  axios: [
    '/axios.js',
    (url, method) => {
      const instance = window.axios.create({ validateStatus: null });
      retoken.attachAxios(auth, instance);
      return instance({ url, method }).then(({ data, status }) => data.name ?? status);
    },
  ],
  jQuery: [
    '/jquery4.js',
    (url, method) => {
      window.detach ??= retoken.attachJQuery(auth, window.$);
      return window.$.ajax({ url, method }).then(
        ({ name }) => name,
        ({ status }) => status,
      );
    },
  ],
};

for (const [library, [script, send]] of Object.entries(SENDERS)) {
  for (const guard of [undefined, { optional: true }]) {
    test(`${library} proves each request, and follows redirects without a second write [${guard ? 'open' : 'protected'}]`, async (t) => {
      const scene = await start(t, { guard });
      const { tab, api, clock, interfere, count } = scene;
      if (script) await tab.addScriptTag({ url: script });
      const ask = (path, method) => tab.evaluate(`(${send})('${api.url}${path}', '${method}')`);
      const redirect = (from, status, to) =>
        interfere(from, async (ctx, next) => {
          await next();
          if (ctx.state.user) Object.assign(ctx, { status }).redirect(to);
        });
      clock.advance(PAST_GRACE);
      t.is(await ask('/plain', 'GET'), 'demo');
      t.is(await ask('/plain?a=b', 'PATCH'), 'demo');

      redirect('/orders', 303, '/orders/7');
      redirect('/orders/7', 302, '/done');
      t.is(await ask('/orders', 'POST'), 'demo');
      t.is(await ask('/orders/7', 'GET'), 'demo');
      t.is(count('/orders'), 1);

      interfere('/cart', async (ctx, next) => {
        await next();
        if (ctx.state.user && ctx.method === 'POST') Object.assign(ctx, { status: 303 }).redirect('/cart');
      });
      t.is(await ask('/cart', 'POST'), 'demo');
      t.is(scene.requests.filter(({ path, method }) => path === '/cart' && method === 'POST').length, 1);

      redirect('/moved', 307, '/new');
      t.is(await ask('/moved', 'POST'), 401);
      t.deepEqual([count('/moved'), count('/new'), await nameIn(tab)], [1, 1, 'demo']);
    });
  }
}

test('jQuery says why a bound token cannot go with async: false, and sends nothing', async (t) => {
  const { tab, api, count } = await start(t);
  await tab.addScriptTag({ url: '/jquery4.js' });
  const said = await tab.evaluate((url) => {
    retoken.attachJQuery(auth, window.$);
    let thrown;
    window.$.ajax({ url, method: 'POST', async: false, error: (_request, _kind, error) => (thrown = error) });
    return thrown.message;
  }, `${api.url}/sync`);
  t.regex(said, /async: false/);
  t.deepEqual([await call(tab), count('/sync')], [200, 0]);
});

test("a page opens the example's WebSocket with its proof, and a logout closes it", async (t) => {
  const { tab, auth: service, clock } = await start(t);
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  const url = `ws://127.0.0.1:${server.address().port}/live`;
  new WebSocketServer({ server }).on('connection', (socket) => acceptSocket(socket, service, url));
  clock.advance('5m');
  await tab.evaluate(`(async ({ tokenWithProof }) => {
    const socket = await (${openSocket})(auth, '${url}');
    socket.onmessage = ({ data }) => changes.push(data);
    socket.onclose = ({ reason }) => changes.push(reason);
  })(retoken)`);
  await untilName(tab, 'Hello, demo');
  await service.revoke({ user: 'demo' });
  await untilName(tab, 'revoked');
  t.deepEqual(await tab.evaluate(() => window.changes.slice(-2)), ['Hello, demo', 'revoked']);
  noteRun(t, 'examples/bound-sockets.js');
});
