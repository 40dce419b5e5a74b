import {
  call,
  DEMO,
  nameIn,
  PAST_GRACE,
  startScene,
  storedIn,
  test,
  tokenCookiesIn,
  untilName,
} from '../support/browser.js';
import { timesInTurn } from '../support/http.js';
import { eventually } from '../support/waiting.js';

const client = { storage: 'cookie' };
const OTHER = { ...DEMO, username: 'user-2' };

test('no token is stored where a script can read it, and the session outlasts a reload', async (t) => {
  const { tab, profile, reload } = await startScene(t, { client });
  const { retry_key, ...entry } = await storedIn(tab);
  t.deepEqual(entry, { v: 1, session_id: await tab.evaluate(() => auth.user.sid) });
  t.regex(retry_key, /^stored-[\d-]+$/);
  t.like(await profile.cookies(), Array(2).fill({ httpOnly: true, sameSite: 'Strict', path: '/auth' }));

  await reload();
  t.is(await nameIn(tab), 'demo');
  await tab.evaluate(() => localStorage.clear());
  await reload();
  t.is(await call(tab), 200);

  await tab.evaluate(() => auth.logout());
  t.deepEqual(await profile.cookies(), []);
});

test('a visitor who is signed out is not asked about at each load', async (t) => {
  const { tab, reload, count } = await startScene(t, { client, signedIn: false });
  await reload();
  t.is(await call(tab), 401);
  t.is(count('/auth/refresh'), 0);
});

test('a page that loads during an outage gets its session at the next request', async (t) => {
  const { tab, reload, interfere } = await startScene(t, { client });
  const mend = interfere('/auth/refresh', (ctx) => void (ctx.status = 503));
  await reload();
  t.is(await call(tab), 'unavailable');
  mend();
  t.is(await call(tab), 200);
});

test('a page load that meets one 503 has the status unknown, and tries again by itself', async (t) => {
  const { tab, reload, interfere } = await startScene(t, { client });
  const statusIn = () => tab.evaluate(() => auth.status);
  const mend = interfere('/auth/refresh', (ctx) => void (ctx.status = 503));
  await reload();
  await tab.evaluate(() => auth.onStatus((status) => (window.heard ??= []).push(status)));
  t.is(await statusIn(), 'unknown');

  mend();
  await untilName(tab, 'demo');
  t.is(await statusIn(), 'signed-in');
  await tab.evaluate(() => auth.logout());
  t.deepEqual(await tab.evaluate(() => window.heard), ['signed-in', 'signed-out']);
});

for (const keys of [
  ['shop', 'admin'],
  ['retoken', 'admin'],
]) {
  test(`two apps on one host keep their own users under the keys ${keys.join(' and ')}`, async (t) => {
    const { open, clock } = await startScene(t, { client, signedIn: false });
    const load = () => timesInTurn(2, (n) => open({ storageKey: keys[n] }));
    for (const [n, tab] of (await load()).entries())
      await tab.evaluate((user) => auth.register(user), [DEMO, OTHER][n]);

    clock.advance(PAST_GRACE);
    const tabs = await load();
    t.deepEqual(await Promise.all(tabs.map(nameIn)), ['demo', 'user-2']);
    await tabs[0].evaluate(() => auth.logout());
    await tabs[0].evaluate(() => localStorage.clear());
    t.deepEqual(await Promise.all((await load()).map(nameIn)), [null, 'user-2']);
  });
}

test('setPair moves the refresh token into the cookie', async (t) => {
  const { tab, reload, auth: service } = await startScene(t, { client, signedIn: false });
  await tab.evaluate((pair) => auth.setPair(pair), await service.issue({ subject: 'user-1' }));
  await reload();
  t.is(await nameIn(tab), 'user-1');
});

/** No request can be cut off, as when its reply is already on the way or its tab is frozen. */
function withoutAborts() {
  const { fetch } = window;
  window.fetch = (request) => fetch(request, { signal: null });
}

/** A refresh of the first user's, whose reply reaches the browser after the next user has registered. */
async function afterLateReply(t) {
  const scene = await startScene(t, { client, prepare: withoutAborts });
  const { tab, clock, hold } = scene;
  clock.advance(PAST_GRACE);
  const refresh = hold('/auth/refresh');
  const late = call(tab);
  await refresh.reached;
  await tab.evaluate((other) => auth.register(other), OTHER);
  refresh.release();
  t.is(await late, 401);
  return scene;
}

test('a late refresh reply does not put its cookie over that of the next user', async (t) => {
  const { tab, profile, reload } = await afterLateReply(t);
  await reload();
  t.is(await nameIn(tab), 'user-2');
  t.is((await tokenCookiesIn(profile)).length, 1);
});

test("the next user's logout does not uncover the cookie of a late refresh reply", async (t) => {
  const { tab, profile } = await afterLateReply(t);
  await tab.evaluate(() => auth.logout());
  t.deepEqual(await profile.cookies(), []);
});

test('a refresh that is still under way at the next login is cut off, and leaves no cookie', async (t) => {
  const { tab, clock, hold, profile } = await startScene(t, { client });
  clock.advance(PAST_GRACE);
  const refresh = hold('/auth/refresh');
  const late = call(tab);
  await refresh.reached;
  await tab.evaluate((other) => auth.register(other), OTHER);
  t.is(await late, 401);
  t.is((await tokenCookiesIn(profile)).length, 1);
  refresh.release();
});

test('a refresh that another tab has overtaken does not bring back a used refresh token', async (t) => {
  const { tab, open, clock, hold, reload } = await startScene(t, { client, prepare: withoutAborts });
  const other = await open();
  clock.advance(PAST_GRACE);
  const refresh = hold('/auth/refresh');
  const late = call(tab);
  await refresh.reached;
  t.is(await call(other), 200);
  await tab.waitForFunction((now) => auth.user.iat === now, clock() / 1000, { polling: 25 });
  await reload(other);
  refresh.release();
  t.is(await late, 200);

  clock.advance(PAST_GRACE);
  t.is(await call(tab), 200);
});

test('a logout that was held back outlasts a reload, and ends its own session, not a later one', async (t) => {
  const { tab, interfere, reload, rows } = await startScene(t, { client });
  const mend = interfere('/auth/invalidate', (ctx) => void (ctx.status = 503));
  await tab.evaluate(() => auth.logout());
  await reload();
  t.is(await nameIn(tab), null);

  const { sid } = await tab.evaluate((other) => auth.register(other), OTHER);
  mend();
  await reload();
  await eventually('one session has ended', async () => (await rows('sessions')).length === 1);
  t.like(await rows('sessions'), [{ id: sid }]);
  t.is(await nameIn(tab), 'user-2');
});

test('a held-back logout that has only the cookie to go by is carried out by the next login', async (t) => {
  const { tab, interfere, reload, count, rows } = await startScene(t, { client });
  const mends = ['/auth/refresh', '/auth/invalidate'].map((path) =>
    interfere(path, (ctx) => void (ctx.status = 503)),
  );
  await reload();
  await tab.evaluate(() => auth.logout());
  t.true(count('/auth/invalidate') > 0);
  const { sid } = await tab.evaluate((other) => auth.register(other), OTHER);
  t.deepEqual(await tab.evaluate(() => Object.keys(localStorage)), ['retoken']);
  t.deepEqual(
    (await rows('sessions')).map(({ id }) => id),
    [sid],
  );

  for (const mend of mends) mend();
  await reload();
  t.is(await call(tab), 200);
});
