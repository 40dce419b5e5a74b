import {
  call,
  DEMO,
  nameIn,
  NEAR_EXPIRY,
  PAST_GRACE,
  renewalIn,
  startScene,
  startStranger,
  storedIn,
  test,
} from '../support/browser.js';
import { claimsOf } from '../support/http.js';

const paths = (requests) => requests.map(({ path, status }) => `${path} ${status}`);

test('a token in grace is renewed, and only one past grace is refreshed', async (t) => {
  const { tab, clock, requests } = await startScene(t);
  const first = await storedIn(tab);

  clock.advance('50m');
  t.is(await call(tab), 200);
  t.is(claimsOf((await renewalIn(tab)).access_token).iat, clock() / 1000);
  t.deepEqual(await storedIn(tab), first);

  clock.advance(PAST_GRACE);
  t.is(await call(tab), 200);
  t.deepEqual(paths(requests), ['/orders 200', '/orders 401', '/auth/refresh 200', '/orders 200']);
  t.not((await storedIn(tab)).refresh_token, first.refresh_token);
});

test('an older ReToken never replaces a newer token, even within one second', async (t) => {
  const { tab, clock, hold } = await startScene(t);
  clock.advance(NEAR_EXPIRY);
  const slow = hold('/slow');
  const late = call(tab, '/slow');
  await slow.reached;

  // The renewal that is on its way is overtaken by a refresh, while the service's clock stands still.
  await call(tab);
  const renewed = await renewalIn(tab);
  await call(tab, '/never');
  const newest = await storedIn(tab);
  t.not(newest.access_token, renewed.access_token);
  slow.release();
  t.is(await late, 200);
  t.deepEqual(await storedIn(tab), newest);
  t.is(await tab.evaluate(() => auth.accessToken()), newest.access_token);
});

for (const [what, path, age] of [
  ['ReToken', '/orders', NEAR_EXPIRY],
  ['refresh reply', '/auth/refresh', PAST_GRACE],
]) {
  test(`a ${what} that arrives after logout is dropped`, async (t) => {
    const { tab, clock, hold } = await startScene(t);
    clock.advance(age);
    const held = hold(path);
    const late = call(tab);
    await held.reached;
    await tab.evaluate(() => auth.logout());
    held.release();
    await late;
    t.is(await nameIn(tab), null);
    t.deepEqual(await tab.evaluate(() => Object.keys(localStorage)), []);
  });

  test(`a ${what} that arrives after another user logged in is dropped`, async (t) => {
    const { tab, clock, hold, count } = await startScene(t);
    clock.advance(age);
    const held = hold(path);
    const late = call(tab);
    await held.reached;
    await tab.evaluate((demo) => auth.register({ ...demo, username: 'user-2' }), DEMO);
    const theirs = await storedIn(tab);
    held.release();
    await late;
    t.deepEqual(await storedIn(tab), theirs);
    t.is(await renewalIn(tab), null);
    t.is(count('/orders'), 1, 'the request is not repeated in the name of the new user');
  });
}

test('a route that answers 401 whatever the token is tried twice, and the caller gets the 401', async (t) => {
  const { tab, requests } = await startScene(t);
  t.is(await call(tab, '/never'), 401);
  t.deepEqual(paths(requests), ['/never 401', '/auth/refresh 200', '/never 401']);
  t.is(await nameIn(tab), 'demo');
});

test('a retried body arrives whole, as FormData or in a Request', async (t) => {
  const { tab, clock, api, count } = await startScene(t);
  const content = 'x'.repeat(300_000);

  clock.advance(PAST_GRACE);
  const form = await tab.evaluate(async (content) => {
    const body = new FormData();
    body.set('file', new Blob([content]), 'notes.txt');
    return (await auth.fetch('/echo', { method: 'POST', body })).text();
  }, content);
  t.true(form.includes('filename="notes.txt"') && form.includes(`\r\n${content}\r\n`));

  clock.advance(PAST_GRACE);
  const echoed = await tab.evaluate(
    async ([url, body]) => (await auth.fetch(new Request(url, { method: 'PUT', body }))).text(),
    [`${api.url}/echo`, content],
  );
  t.true(echoed === content);
  t.is(count('/echo'), 4);
});

test('another origin gets no token, and its ReToken and its 401 are ignored', async (t) => {
  const { tab, clock, api, count, interfere } = await startScene(t);
  const before = await storedIn(tab);
  clock.advance(NEAR_EXPIRY);
  const { renewal } = await api.me(before.access_token);
  const stranger = await startStranger(t, { status: 401, headers: { ReToken: renewal } });
  interfere('/away', (ctx) => ctx.redirect(stranger.url));

  for (const url of [stranger.url, stranger.url.replace('http:', ''), stranger.url.toUpperCase(), '/away'])
    t.is(await call(tab, url), 401);
  t.deepEqual(
    stranger.seen.map((headers) => headers.authorization),
    Array(4).fill(undefined),
  );
  t.deepEqual(await storedIn(tab), before);
  t.is(await renewalIn(tab), null);
  t.is(count('/auth/refresh'), 0);
});

test('an origin that is listed gets the token', async (t) => {
  const friend = await startStranger(t);
  const { tab } = await startScene(t, { client: { origins: [`${friend.url}/`] } });
  t.is(await call(tab, `${friend.url}/orders`), 200);
  t.is(friend.seen[0].authorization, `Bearer ${(await storedIn(tab)).access_token}`);
});

test('a request with credentials of its own is left alone', async (t) => {
  const { tab, requests } = await startScene(t);
  await tab.evaluate(() => auth.fetch('/orders', { headers: { authorization: 'Bearer mine' } }));
  t.deepEqual(
    requests.map(({ headers }) => headers.authorization),
    ['Bearer mine'],
  );
});

test('an abort ends the wait for a refresh, and the refresh still serves the others', async (t) => {
  const { tab, clock, hold, count } = await startScene(t);
  clock.advance(PAST_GRACE);
  const refresh = hold('/auth/refresh');
  const aborted = tab.evaluate(() => {
    window.aborting = new AbortController();
    return auth.fetch('/aborted', { signal: window.aborting.signal }).catch(({ name }) => name);
  });
  await refresh.reached;
  const other = call(tab);
  await tab.evaluate(() => window.aborting.abort());
  t.is(await aborted, 'AbortError');
  refresh.release();
  t.is(await other, 200);
  t.deepEqual([count('/aborted'), count('/auth/refresh')], [1, 1]);
});

test('a listener may call auth.fetch, even for a route that always answers 401, or throw', async (t) => {
  const { tab, clock, count } = await startScene(t);
  clock.advance(PAST_GRACE);
  const statuses = await tab.evaluate(async () => {
    const calls = [];
    auth.onChange(() => {
      throw new Error('on purpose');
    });
    auth.onChange(() => calls.push(auth.fetch('/orders'), auth.fetch('/never')));
    await auth.fetch('/orders');
    const statuses = [];
    while (calls.length > 0 && statuses.length < 10) statuses.push((await calls.shift()).status);
    return statuses;
  });
  t.deepEqual(statuses.slice(0, 2), [200, 401]);
  t.true(statuses.length < 10, 'the listener does not keep itself going');
  t.is(count('/auth/refresh'), statuses.length / 2);
});

test('a custom header, scheme, renewal header, envelope and prefix all work', async (t) => {
  const settings = { header: 'X-Token', scheme: '', renewalHeader: 'X-Renewed', envelope: true };
  const {
    tab,
    clock,
    requests,
    auth: service,
  } = await startScene(t, { settings, client: { ...settings, prefix: '/api' } });
  const { access_token } = await storedIn(tab);

  clock.advance(NEAR_EXPIRY);
  t.is(await call(tab), 200);
  t.like(requests[0].headers, { 'x-token': access_token, authorization: undefined });
  t.not((await renewalIn(tab)).access_token, access_token);

  clock.advance(PAST_GRACE);
  t.is(await call(tab), 200);
  await service.revoke({ user: 'demo' });
  t.is(await call(tab), 401);
  t.is(await nameIn(tab), null);
});
