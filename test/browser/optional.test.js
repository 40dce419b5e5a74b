// An app whose routes are all `optional` never answers 401, so the client has to find out in other ways.
import { call, moveDevice, nameIn, PAST_GRACE, startScene, storedIn, test } from '../support/browser.js';
import { eventually } from '../support/waiting.js';

async function startOptional(t, storage, settings) {
  const scene = await startScene(t, { client: { storage }, guard: { optional: true }, settings });
  return {
    ...scene,
    pass: (minutes) => (scene.clock.advance(`${minutes}m`), moveDevice(scene.tab, minutes)),
    seen: () => scene.requests.filter(({ path }) => path === '/orders').map(({ user }) => user ?? 'guest'),
  };
}

for (const storage of ['local', 'cookie']) {
  test(`a user who comes back past grace is seen by every handler [${storage}]`, async (t) => {
    const { tab, pass, seen } = await startOptional(t, storage);
    for (const method of ['POST', 'GET']) {
      await pass(120);
      t.is(await call(tab, '/orders', method), 200);
    }
    t.deepEqual(seen(), ['demo', 'demo']);
  });

  test(`a user who works on past SLIDE_LIMIT is seen by every handler [${storage}]`, async (t) => {
    const { tab, pass, seen, count } = await startOptional(t, storage, { slideLimit: '1h' });
    for (let step = 0; step < 8; step++) {
      await pass(step % 2 === 0 ? 13 : 25);
      await call(tab, '/orders', 'POST');
    }
    t.deepEqual(seen(), Array(8).fill('demo'));
    t.is(count('/auth/refresh'), 2);
  });

  test(`a revoked user is signed out, and a POST is not sent twice [${storage}]`, async (t) => {
    const { tab, seen, auth: service } = await startOptional(t, storage);
    await service.revoke({ user: 'demo' });
    t.is(await call(tab, '/orders', 'POST'), 200);
    t.is(await nameIn(tab), null);
    t.deepEqual(seen(), ['guest']);
  });
}

test("a read that the device's clock took for timely is repeated with a new token", async (t) => {
  const { tab, clock } = await startOptional(t, 'local');
  clock.advance(PAST_GRACE);
  t.like(await tab.evaluate(async () => (await auth.fetch('/orders')).json()), { name: 'demo' });
});

test('setting the date back does not make an old token look young', async (t) => {
  const { tab, clock, seen } = await startOptional(t, 'local');
  clock.advance(PAST_GRACE);
  await tab.evaluate(() => {
    const now = performance.now.bind(performance);
    performance.now = () => now() + 7_200_000;
  });
  await call(tab, '/orders', 'POST');
  t.deepEqual(seen(), ['demo']);
});

test('a write after a lost renewal, which has retired the token, is seen as the user', async (t) => {
  const { tab, api, pass, seen } = await startOptional(t, 'local', { retireAfter: '1m' });
  await pass(11);
  t.truthy((await api.me((await storedIn(tab)).access_token)).renewal);
  await pass(2);
  await call(tab, '/orders', 'POST');
  t.deepEqual(seen(), ['demo']);
});

test('a pair that is handed over late is not taken for new', async (t) => {
  const { tab, pass, seen, auth: service } = await startOptional(t, 'local');
  const pair = await service.issue({ subject: 'user-2' });
  await pass(120);
  await tab.evaluate((pair) => auth.setPair(pair), pair);
  await call(tab, '/orders', 'POST');
  t.deepEqual(seen(), ['user-2']);
});

for (const writer of ['this release', '1.0']) {
  test(`a keepalive write from a page that is left does not wait for a renewal [entry of ${writer}]`, async (t) => {
    const { tab, pass, seen, reload } = await startOptional(t, 'local');
    if (writer === '1.0') {
      const { grace, renewable_until, retry_key, ...entry } = await storedIn(tab);
      t.truthy(grace && renewable_until && retry_key);
      await tab.evaluate((entry) => localStorage.setItem('retoken', JSON.stringify(entry)), entry);
      await reload();
    }
    await pass(25);
    await tab.evaluate(() =>
      addEventListener('pagehide', () => auth.fetch('/orders', { method: 'POST', keepalive: true })),
    );
    await tab.goto('about:blank');
    await eventually('the write has arrived', () => seen().includes('demo'));
    t.deepEqual(seen(), ['demo']);
  });
}
