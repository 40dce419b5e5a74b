import {
  call,
  DEMO,
  fillStorage,
  moveDevice,
  nameIn,
  NEAR_EXPIRY,
  PAST_GRACE,
  renewalIn,
  startScene,
  storedIn,
  test,
} from '../support/browser.js';
import { claimsOf } from '../support/http.js';
import { eventually } from '../support/waiting.js';

const failureOf = (tab, method, argument) =>
  tab.evaluate(
    ([method, argument]) =>
      auth[method](argument).catch((error) => ({ ...error, isOurs: error instanceof retoken.RetokenError })),
    [method, argument],
  );

test('a refresh that meets a network error, a 5xx or a 429 leaves the user signed in', async (t) => {
  const { tab, clock, interfere } = await startScene(t);
  const answer = (status, body) => (ctx) => void Object.assign(ctx, { body, status });
  clock.advance(PAST_GRACE);

  for (const [fault, code] of [
    [(ctx) => void ctx.socket.destroy(), 'unavailable'],
    [answer(500, { error: 'internal_error', error_description: 'Oops.' }), 'internal_error'],
    [answer(502, '<h1>Bad Gateway</h1>'), 'unavailable'],
    [answer(429, 'Slow down'), 'rate_limited'],
    [answer(401, 'A proxy wants a password'), 'unavailable'],
    [answer(200, '<h1>Welcome to the hotel network</h1>'), 'unavailable'],
  ]) {
    const mend = interfere('/auth/refresh', fault);
    t.is(await call(tab), code);
    mend();
  }
  t.deepEqual(await tab.evaluate(() => window.changes), ['demo']);
  t.is(await call(tab), 200);
});

test('a revoked token does not sign the user out while the session lives', async (t) => {
  const { tab, api } = await startScene(t, { settings: { errorBody: () => 'No.' } });
  await api.invalidate((await storedIn(tab)).access_token, 'token');
  t.is(await call(tab), 200);
  t.deepEqual(await tab.evaluate(() => window.changes), ['demo', 'demo']);
});

test('a failed login names its cause and leaves the stored session alone', async (t) => {
  const { tab } = await startScene(t, { settings: { loginLimit: '1/15m' } });
  const before = await storedIn(tab);
  const wrong = { ...DEMO, password: 'wrong' };
  t.like(await failureOf(tab, 'login', wrong), { isOurs: true, code: 'invalid_credentials', status: 401 });
  const limited = await failureOf(tab, 'login', wrong);
  t.like(limited, { code: 'rate_limited', status: 429 });
  t.true(limited.retryAfter > 0);
  t.like(await failureOf(tab, 'register', DEMO), { code: 'username_taken' });
  t.like(await failureOf(tab, 'setPair', { access_token: 'x', refresh_token: 'y' }), {
    code: 'invalid_request',
  });
  t.like(await failureOf(tab, 'logout', { scope: 'everywhere' }), { code: 'invalid_request' });
  t.deepEqual(await storedIn(tab), before);
});

test('setPair takes a pair from elsewhere, and never goes back to an earlier one', async (t) => {
  const { tab, clock, auth: service } = await startScene(t, { signedIn: false });
  const pair = await service.issue({ subject: 'user-1', name: 'Zoë 🎉' });
  const setPair = () => tab.evaluate((pair) => auth.setPair(pair), pair);
  t.deepEqual(await setPair(), claimsOf(pair.access_token));

  for (let round = 0; round < 2; round++) {
    clock.advance(PAST_GRACE);
    t.is(await call(tab), 200);
    await setPair();
  }
});

for (const hours of [-9, 9]) {
  test(`a device clock that is ${hours} hours off causes no refresh and no sign-out`, async (t) => {
    const prepare = `() => { const { now } = Date; Date.now = () => now() + ${hours} * 3600_000; }`;
    const { tab, count, reload } = await startScene(t, { prepare });
    await reload();
    for (let round = 0; round < 3; round++) {
      t.is(await call(tab), 200);
      await tab.evaluate(() => auth.accessToken());
    }
    t.is(count('/auth/refresh'), 0);
  });
}

test('accessToken() gives a token with time left, by its age', async (t) => {
  const { tab, clock, count, auth: service } = await startScene(t);
  const accessToken = () => tab.evaluate(() => auth.accessToken());

  clock.advance('21m');
  await moveDevice(tab, 21);
  t.like(await service.verify(await accessToken()), { name: 'demo' });
  await accessToken();
  t.is(count('/auth/refresh'), 1);

  // The clock is set back, so the age is unknown: one refresh, and no loop.
  await moveDevice(tab, -600);
  t.is(await accessToken(), await accessToken());
  t.is(count('/auth/refresh'), 2);

  await service.revoke({ user: 'demo' });
  await moveDevice(tab, 21);
  t.like(await failureOf(tab, 'accessToken'), { code: 'invalid_grant' });
  t.like(await failureOf(tab, 'accessToken'), { code: 'token_missing' });
});

test('a ReToken that the service made earlier counts as that old', async (t) => {
  const { tab, api, clock } = await startScene(t);
  const first = await storedIn(tab);
  clock.advance('15m');
  const { renewal } = await api.me(first.access_token);
  clock.advance('9m');
  await moveDevice(tab, 24);
  await call(tab);
  t.like(await renewalIn(tab), { access_token: renewal, issued_at: first.issued_at + 15 * 60_000 });
});

test('a logout while offline signs out at once, and the service is told when the network is back', async (t) => {
  const { tab, profile, rows } = await startScene(t);
  const { refresh_token } = await storedIn(tab);
  await profile.setOffline(true);
  t.is(await call(tab), 'TypeError');
  t.is(await nameIn(tab), 'demo');

  t.is(await tab.evaluate(() => (auth.logout(), auth.user)), null);
  t.false(await tab.evaluate((token) => JSON.stringify(localStorage).includes(token), refresh_token));
  t.is((await rows('sessions')).length, 1);

  await profile.setOffline(false);
  await tab.waitForFunction(() => localStorage.length === 0, null, { polling: 25 });
  t.deepEqual(await rows('sessions'), []);
});

for (const [when, resume] of [
  ['on its own', () => {}],
  ['by the next page', async ({ tab, open }, mend) => tab.close().then(mend).then(open)],
]) {
  test(`a logout that met an outage is repeated ${when}, however old its token`, async (t) => {
    const scene = await startScene(t);
    const mend = scene.interfere('/auth/invalidate', (ctx) => void (ctx.status = 503));
    await scene.tab.evaluate(() => auth.logout());
    t.is((await scene.rows('sessions')).length, 1);
    scene.clock.advance('3d');
    await resume(scene, mend);
    mend();
    await eventually('the session has ended', async () => (await scene.rows('sessions')).length === 0);
  });
}

test('signing out everywhere ends all sessions, or fails and says so', async (t) => {
  const { tab, api, clock, profile, rows } = await startScene(t);
  await api.login();
  await profile.setOffline(true);
  t.like(await failureOf(tab, 'logout', { scope: 'all' }), { code: 'unavailable', status: 0 });
  t.is(await nameIn(tab), 'demo');

  await profile.setOffline(false);
  clock.advance(PAST_GRACE);
  await tab.evaluate(() => auth.logout({ scope: 'all' }));
  t.is(await nameIn(tab), null);
  t.deepEqual(await rows('sessions'), []);
});

function blockStorage() {
  const refuse = () => {
    throw new DOMException('Access is denied.', 'SecurityError');
  };
  Object.defineProperty(window, 'localStorage', { get: refuse });
  navigator.locks.request = async () => refuse();
}

for (const [state, prepare] of [
  ['is blocked', blockStorage],
  ['is full', fillStorage],
  ['holds rubbish', () => Object.assign(localStorage, { retoken: '{"v":1,', 'retoken:logouts': '7' })],
]) {
  test(`the client works when localStorage ${state}`, async (t) => {
    const { tab, clock, rows } = await startScene(t, { prepare });
    for (const age of [NEAR_EXPIRY, PAST_GRACE, PAST_GRACE]) {
      clock.advance(age);
      t.is(await call(tab), 200);
    }
    await tab.evaluate(() => auth.logout());
    t.deepEqual(await tab.evaluate(() => window.changes), ['demo', 'demo', 'demo', 'demo', null]);
    t.deepEqual(await rows('sessions'), []);
  });
}

test('storage that stops taking writes keeps a refresh token whose successor stays unused', async (t) => {
  const { tab, clock, reload, rows } = await startScene(t);
  const entry = await storedIn(tab);
  await tab.evaluate(() => {
    Storage.prototype.setItem = () => {
      throw new DOMException('Full.', 'QuotaExceededError');
    };
  });
  for (let round = 0; round < 2; round++) {
    clock.advance(PAST_GRACE);
    t.is(await call(tab), 200);
  }
  t.deepEqual(await storedIn(tab), entry);
  t.like(await rows('sessions'), [{ generation: 2 }]);

  await reload();
  t.is(await call(tab), 200);
});

test('the stored entry keeps its format; rubbish over it is ignored, and a later version is not used', async (t) => {
  const { tab, reload, auth: service } = await startScene(t, { signedIn: false });
  const { access_token, refresh_token, session_id } = await service.issue({ subject: 'user-1' });
  const entry = { v: 1, session_id, access_token, refresh_token, issued_at: Date.now() };
  const store = (text) => tab.evaluate((text) => localStorage.setItem('retoken', text), text);

  await store(JSON.stringify(entry));
  await reload();
  for (const rubbish of [
    '',
    'null',
    '[]',
    '"text"',
    '{"v":1}',
    JSON.stringify({ ...entry, access_token: 7 }),
  ]) {
    await store(rubbish);
    t.is(await nameIn(tab), 'user-1');
  }
  t.is(await call(tab), 200);
  await store(JSON.stringify({ ...entry, v: 2 }));
  t.is(await nameIn(tab), null);
});
