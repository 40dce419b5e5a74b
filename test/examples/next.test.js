// examples/next in production builds. Pages from next-extras/ show the rest of retoken/next; those below /bare have no proxy before them.
import { readFileSync } from 'node:fs';
import ava from 'ava';
import { startSite } from '../support/browser.js';
import { fill, press, textOf } from '../support/browser-tabs.js';
import { newEverydayProfile, newProfile, test as testInChromium } from '../support/browsers.js';
import { cookieIn, valueOf } from '../support/cookies.js';
import { deviceAfter } from '../support/devices.js';
import { noteRun } from '../support/examples.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { filesIn, read } from '../support/manual.js';
import { movedClock } from '../support/moved-clock.js';
import { builtOnce, serve } from '../support/next.js';
import { POSTGRES, startPostgres } from '../support/postgres.js';
import { boundHeaders, holderAt } from '../support/proofs.js';
import { onlyWithAll } from '../support/quick.js';
import { testWith } from '../support/skipping.js';
import { SECRET } from '../support/stores.js';
import { eventually, gate } from '../support/waiting.js';

const test = onlyWithAll(ava.serial);

const FILES = filesIn('examples/next', /\.(jsx?|json)$/);
const AS_PAGE = { Accept: 'text/html' };
const PRIVATE = /(Orders|Account) of/;
/** Next.js would refuse an action from another origin by itself, and so hide whether Retoken does. */
const experimental = { serverActions: { allowedOrigins: ['127.0.0.*'] } };

const plain = builtOnce();
const standalone = builtOnce({ extras: true, config: { output: 'standalone', experimental } });
const oldest = builtOnce({ extras: true, config: { experimental }, version: '16.1.0' });
const bundled = builtOnce({ only: ['layout.jsx', 'page.jsx'], config: { serverExternalPackages: [] } });

const WITH_EXTRAS = { standalone, 'Next.js 16.1': oldest };

/** Declares a test once for each of `builds`. */
function each(builds, declare, title, run) {
  for (const [name, built] of Object.entries(builds)) declare(`${title} [${name}]`, (t) => run(t, built));
}

/** The clock goes from three minutes slow to three fast, since a server that is further from its database's time writes nothing. */
async function serveWithClock(t, built) {
  const { env, advance } = movedClock(t);
  advance(-3);
  const served = await serve(t, built, { env: { ...env, RETOKEN_CLOCK_SKEW: '5m' } });
  return { ...served, passSixMinutes: () => advance(6) };
}

const heading = (page, name) => page.getByRole('heading', { name }).waitFor();
const click = (page, role, name) => page.getByRole(role, { name }).click();
const placeOf = (page) => page.url().replace(/^http:\/\/[^/]+/, '');

/** Until then a form or a link is plain HTML, which is another way through Next.js. */
const hydrated = (page) =>
  page.waitForFunction(() =>
    Object.keys(globalThis.document.querySelector('main > *') ?? {}).some((key) => key.startsWith('__react')),
  );

async function logIn(page, password = PASSWORD) {
  await page.getByLabel('Username').fill('demo');
  await page.getByLabel('Password').fill(password);
  await click(page, 'button', 'Log in');
}

/** A tab that shows the orders of `demo`. Not by way of the proxy, whose redirect Next.js 16.1 turns from 127.0.0.1 to localhost. */
async function openOrders(t, url, options) {
  const page = await (await newProfile(t, options)).newPage();
  await page.goto(`${url}/login?next=/orders`);
  await logIn(page);
  await heading(page, 'Orders of demo');
  return page;
}

const signIn = async (api, username = 'demo') =>
  cookieIn(await api.send('POST', '/auth/form/login', { form: { username, password: PASSWORD } }));
const visit = (api, path, cookie, headers) =>
  api.get(path, undefined, { headers: { ...AS_PAGE, ...(cookie && { cookie }), ...headers } });
const call = (api, cookie, args, headers) =>
  api.post('/bare/call', args, { headers: { Origin: api.url, ...(cookie && { cookie }), ...headers } });
const headingIn = ({ body }) => /<h1>(.*?)<\/h1>/.exec(body)?.[1].replaceAll('<!-- -->', '');
const greeted = async (api, cookie, headers) => headingIn(await visit(api, '/bare/user', cookie, headers));
const targetOf = ({ status, headers }) => [status, headers.get('Location')?.replace(/^http:\/\/[^/]+/, '')];

ava('the example has at most 15 lines besides its pages', (t) => {
  const others = FILES.filter((path) => !/(page\.jsx|layout\.jsx|package\.json)$/.test(path));
  const lines = others.flatMap((path) => read(path).match(/\S.*/g));
  t.true(others.includes('examples/next/auth.js'));
  t.true(lines.length <= 15, `It has ${lines.length}.`);
});

const ALL = { 'next start': plain, ...WITH_EXTRAS };

test('with bound, the form route binds a cookie, and login() warns that it cannot', async (t) => {
  const { api, output } = await serve(t, standalone, { env: { RETOKEN_SESSION_COOKIE: 'bound' } });
  const form = { username: 'demo', password: PASSWORD };
  const device = deviceAfter(await api.send('POST', '/auth/form/login', { form }), api);
  await device.register();
  t.is((await device.renew()).status, 200);
  t.regex(await greeted(api, device.both()), /demo/);
  t.notRegex(await greeted(api, device.long), /demo/);
  t.deepEqual(targetOf(await visit(api, '/orders', device.long)), [303, '/login?next=%2Forders']);
  t.is((await visit(api, '/orders', device.long, { 'Secure-Session-Skipped': 'unreachable' })).status, 503);

  t.notRegex(output.stderr, /not bound/);
  t.is((await call(api, undefined, ['login', form])).status, 200);
  await eventually('it has warned', () => output.stderr.includes('its cookie is not bound to the device'));
});

each(ALL, test, 'a build opens no store and makes no secret', async (t, built) => {
  // With no settings, both would be in ./data.
  t.deepEqual((await built(t)).made, []);
});

each(ALL, testInChromium, 'a user logs in, downloads, confirms, logs out and goes back', async (t, built) => {
  const { url, passSixMinutes } = await serveWithClock(t, built);
  const page = await (await newProfile(t)).newPage();

  await page.goto(`${url}/orders?year=2024&q=a%26b`);
  await hydrated(page);
  await logIn(page, 'not the password');
  await page.getByText('Wrong username or password.').waitFor();
  t.deepEqual(await page.context().cookies(), []);
  await logIn(page);
  await heading(page, 'Orders of demo');
  t.is(placeOf(page), '/orders?year=2024&q=a%26b');
  const cookies = await page.context().cookies();
  t.like(cookies, [{ name: 'retoken_session', httpOnly: true, sameSite: 'Lax', path: '/' }]);
  t.true(cookies[0].expires > Date.now() / 1000);

  const [download] = await Promise.all([page.waitForEvent('download'), click(page, 'link', 'Download')]);
  t.is(download.suggestedFilename(), 'orders.csv');
  t.regex(readFileSync(await download.path(), 'utf8'), /^owner\n[\w-]+\n$/);

  passSixMinutes();
  await click(page, 'link', 'Account');
  await page.getByLabel('Password').fill('not the password');
  await click(page, 'button', 'Confirm');
  await page.getByText('Wrong password.').waitFor();
  await page.getByLabel('Password').fill(PASSWORD);
  await click(page, 'button', 'Confirm');
  await heading(page, 'Account of demo');
  t.is(placeOf(page), '/account');

  await click(page, 'link', 'Orders');
  await click(page, 'button', 'Log out');
  await heading(page, 'Hello, guest');
  t.deepEqual(await page.context().cookies(), []);

  const shown = [];
  await page.exposeFunction('note', (text) => shown.push(text));
  await page.evaluate(() => {
    const { document, MutationObserver, note } = globalThis;
    new MutationObserver(() => note(document.body.innerText)).observe(document, {
      subtree: true,
      childList: true,
    });
  });
  await page.evaluate(() => globalThis.history.back());
  await heading(page, 'Log in');
  t.notRegex(shown.join(), PRIVATE);

  if (built === plain) for (const path of FILES) noteRun(t, path);
});

each(
  ALL,
  testInChromium,
  'after a logout, the back/forward cache shows no private page',
  async (t, built) => {
    const { url } = await serve(t, built);
    const page = await (await newEverydayProfile(t)).newPage();
    await page.goto(`${url}/login?next=/account`);
    await fill(page, 'username', 'demo');
    await fill(page, 'password', PASSWORD);
    await press(page, 'Log in');
    await untilHeading(page, 'Account of demo');
    await page.goto(`${url}/orders`);
    await press(page, 'Log out');
    await untilHeading(page, 'Hello, guest');

    await page.evaluate(() => globalThis.history.go(-2));
    await untilHeading(page, 'Log in');
    t.is(placeOf(page), '/login?next=%2Faccount');
  },
);

/** It may be asked while the tab is between two documents. */
const untilHeading = (page, text) =>
  eventually(
    `the page shows "${text}"`,
    async () => (await textOf(page).catch(() => '')).includes(text),
    60_000,
  );

testInChromium('the example works with JavaScript turned off', async (t) => {
  const page = await openOrders(t, (await serve(t, plain)).url, { javaScriptEnabled: false });
  await click(page, 'button', 'Log out');
  await heading(page, 'Hello, guest');
  t.deepEqual(await page.context().cookies(), []);
});

/** Lets the server answer a tab's prefetches of `path` at once, and keeps the answers back until `open()`. */
async function holdPrefetches(page, path) {
  const held = gate();
  const answers = [];
  await page.route(
    ({ pathname }) => pathname === path,
    async (route) => {
      if (!route.request().headers()['next-router-prefetch']) return route.continue();
      // Not `route.fetch()`, which would store a cookie at once.
      const answer = await fetch(route.request().url(), { headers: await route.request().allHeaders() });
      const [headers, body] = [Object.fromEntries(answer.headers), await answer.text()];
      answers.push(answer.status);
      await held.wait();
      delete headers['content-encoding'];
      await route.fulfill({ status: answer.status, headers, body });
    },
  );
  async function deliver() {
    const arrived = page.waitForResponse((response) => new URL(response.url()).pathname === path);
    held.open();
    await arrived;
    await page.unrouteAll({ behavior: 'ignoreErrors' });
  }
  return { answers, reached: held.reached, deliver };
}

each(ALL, testInChromium, "a link's late prefetch neither undoes a login nor a logout", async (t, built) => {
  const { url } = await serve(t, built);
  const page = await (await newProfile(t)).newPage();

  const asGuest = await holdPrefetches(page, '/account');
  await page.goto(`${url}/login`);
  await asGuest.reached;
  t.is(asGuest.answers[0], 401);
  await logIn(page);
  await heading(page, 'Hello, demo');
  await asGuest.deliver();
  await click(page, 'link', 'Account');
  await heading(page, 'Account of demo');

  const asUser = await holdPrefetches(page, '/account');
  await page.goto(`${url}/orders`);
  await asUser.reached;
  t.is(asUser.answers[0], 200);
  await click(page, 'button', 'Log out');
  await heading(page, 'Hello, guest');
  await asUser.deliver();
  await click(page, 'link', 'Account');
  await heading(page, 'Log in');
  t.is(placeOf(page), '/login?next=%2Faccount');
  t.deepEqual(await page.context().cookies(), []);
});

each(WITH_EXTRAS, testInChromium, 'a prefetch that reaches logout() signs nobody out', async (t, built) => {
  const { url, output } = await serve(t, built);
  const page = await openOrders(t, url);
  await Promise.all([page.waitForResponse(/\/bare\/leave/), page.goto(`${url}/bare/links`)]);
  await page.goto(`${url}/orders`);
  t.is(placeOf(page), '/orders');
  await eventually('the log says why', () => output.stderr.includes('A prefetch has reached logout()'));

  await page.goto(`${url}/bare/leave`);
  t.deepEqual(await page.context().cookies(), []);
});

each(
  WITH_EXTRAS,
  testInChromium,
  'an action of an ended session leads to the login page',
  async (t, built) => {
    const { url, api } = await serve(t, built);
    const page = await openOrders(t, url);
    await page.goto(`${url}/orders?a=1`);
    await hydrated(page);
    await call(api, await signIn(api), ['logout', { scope: 'all' }]);
    await click(page, 'button', 'Log out');
    await heading(page, 'Log in');
    await logIn(page);
    await heading(page, 'Orders of demo');
    t.is(placeOf(page), '/orders?a=1');
  },
);

each(
  WITH_EXTRAS,
  testInChromium,
  "another origin's form reaches no handler and no action",
  async (t, built) => {
    const { url, api, output } = await serve(t, built);
    const page = await openOrders(t, url);
    const [action] = /\$ACTION_ID_\w+/.exec((await api.get('/bare/write')).body);
    // On another port of the same host, so that the browser sends the cookie.
    const stranger = await startSite(t);

    async function post(from, path) {
      await page.goto(from);
      const form = `<form method="post" enctype="multipart/form-data" action="${url}${path}"><input name="${action}"></form>`;
      const [response] = await Promise.all([
        page.waitForResponse((each) => each.request().method() === 'POST'),
        page.waitForURL(url + path),
        page.evaluate((html) => {
          globalThis.document.body.insertAdjacentHTML('beforeend', html);
          globalThis.document.body.lastChild.submit();
        }, form),
      ]);
      t.regex(await response.request().headerValue('cookie'), /retoken_session/);
      return response.status();
    }

    for (const path of ['/bare/notes/7', '/orders']) t.is(await post(stranger, path), 403, path);
    t.is(await post(stranger, '/bare/write'), 404);
    t.notRegex(output.stdout, /Written/);

    for (const path of ['/bare/notes/7', '/bare/write']) t.is(await post(`${url}/auth/me`, path), 200, path);
    await eventually('the action has run', () => output.stdout.includes('Written by demo'));
  },
);

testInChromium('a login returns to a query that has a semicolon', async (t) => {
  const { url } = await serve(t, plain);
  const page = await (await newProfile(t)).newPage();
  await page.goto(`${url}/login?${new URLSearchParams({ next: '/orders?a=1;b' })}`);
  await hydrated(page);
  await logIn(page);
  await heading(page, 'Orders of demo');
  t.is(new URL(page.url()).searchParams.get('a'), '1;b');
});

testInChromium('a login never leads to another origin', async (t) => {
  const { url } = await serve(t, plain);
  const { host } = new URL(await startSite(t));
  for (const next of [`http://${host}/`, `//${host}`, `/\\${host}`, `/.//${host}`, 'javascript:void 0']) {
    const page = await (await newProfile(t)).newPage();
    await page.goto(`${url}/login?${new URLSearchParams({ next })}`);
    await logIn(page);
    await heading(page, 'Hello, demo');
    t.is(page.url(), `${url}/`, next);
  }
});

each(WITH_EXTRAS, test, 'with no proxy before it, a page checks for itself', async (t, built) => {
  const { api, addUser, passSixMinutes } = await serveWithClock(t, built);
  await addUser('boss', '--role', 'staff');
  const [demo, boss] = [await signIn(api), await signIn(api, 'boss')];

  t.is(await greeted(api, demo), 'Hello, demo');
  const claimed = { 'x-user': 'demo', 'x-forwarded-user': 'demo', 'retoken-path': '/orders' };
  t.is(await greeted(api, undefined, claimed), 'Hello, guest');
  t.is(await greeted(api, demo.slice(0, -4) + 'AAAA'), 'Hello, guest');
  t.is(await greeted(api, `${demo}; ${boss}`), 'Hello, guest');
  t.is(await greeted(api, `odd=%E0%A4; ${demo}; flag; b="x y"`), 'Hello, demo');
  t.is(
    await greeted(api, undefined, { Authorization: `Bearer ${(await api.login()).access_token}` }),
    'Hello, demo',
  );
  t.is(headingIn(await visit(api, '/bare/static', demo)), 'Hello, guest');
  t.regex((await visit(api, '/bare/user', demo)).headers.get('Cache-Control'), /no-store/);

  t.is(headingIn(await visit(api, '/bare/staff', boss)), 'Salaries for boss');
  const refused = await visit(api, '/bare/staff', demo);
  t.is(refused.status, 404);
  t.notRegex(refused.body, /Salaries/);
  t.deepEqual(targetOf(await visit(api, '/bare/staff')), [307, '/login']);
  t.deepEqual(targetOf(await visit(api, '/bare/staff', '', { 'retoken-path': '//other.test' })), [
    307,
    '/login',
  ]);
  t.is((await call(api, undefined, ['requireUser', { optional: true }])).error, 'invalid_setting');

  passSixMinutes();
  t.deepEqual(targetOf(await visit(api, '/bare/account', demo)), [307, '/confirm']);
});

each(WITH_EXTRAS, test, 'the proxy guards a static page, and keeps it out of caches', async (t, built) => {
  const { api } = await serve(t, built);
  t.deepEqual(targetOf(await visit(api, '/prices')), [303, '/login?next=%2Fprices']);
  const page = await visit(api, '/prices', await signIn(api));
  t.is(headingIn(page), 'Prices for members');
  t.is(page.headers.get('Cache-Control'), 'no-store');
});

each(WITH_EXTRAS, test, 'protect() and routes() serve route handlers', async (t, built) => {
  const { api } = await serve(t, built);
  const cookie = await signIn(api);
  const written = await api.post('/bare/notes/7', {}, { headers: { cookie } });
  t.deepEqual(written.body, { id: '7', by: 'demo' });
  t.is(written.headers.get('Cache-Control'), 'no-store');
  t.regex(written.headers.get('Vary'), /Cookie/);
  t.is((await api.post('/bare/notes/7', {})).status, 401);
  t.is((await visit(api, '/bare/notes/7', cookie)).status, 403);
  t.deepEqual(targetOf(await visit(api, '/bare/notes/7?a=1')), [
    303,
    '/login?next=%2Fbare%2Fnotes%2F7%3Fa%3D1',
  ]);

  const pair = (await api.refresh((await api.login()).refresh_token)).body;
  t.is((await api.get('/orders/export', pair.access_token)).status, 200);
  const { sid } = claimsOf(pair.access_token);
  t.is((await api.send('DELETE', `/auth/sessions/${sid}`, { headers: { cookie } })).status, 204);
  t.is((await api.me(pair.access_token)).error, 'token_revoked');
  t.is((await api.get('/auth/nothing')).status, 404);
});

each(WITH_EXTRAS, test, 'issue() and logout() write the cookie, and getUser() follows', async (t, built) => {
  const { api } = await serve(t, built);
  const issue = (fields, headers) =>
    call(api, undefined, ['issue', { subject: 'user-1', ...fields }], headers);
  const isLive = async (cookie) => (await visit(api, '/auth/me', cookie)).status === 200;

  const issued = await issue();
  t.is(issued.body.sub, 'user-1');
  t.deepEqual(Object.keys(issued.body.result), ['session_id']);
  t.regex(issued.headers.get('Set-Cookie'), /^retoken_session=.*Max-Age=\d+; HttpOnly; SameSite=lax$/);
  t.notRegex((await issue({ remember: false })).headers.get('Set-Cookie'), /Max-Age|Expires/);
  const overTls = await issue({}, { 'X-Forwarded-Proto': 'https', 'Sec-Fetch-Site': 'same-origin' });
  t.regex(overTls.headers.get('Set-Cookie'), /^__Host-retoken_session=.*; Secure/);
  t.is((await issue({}, { Origin: 'http://other.test' })).error, 'cross_site');

  const [first, second] = [cookieIn(issued), cookieIn(await issue())];
  const others = await call(api, first, ['logout', { scope: 'others' }]);
  t.deepEqual([others.body.sub, cookieIn(others), await isLive(second)], ['user-1', undefined, false]);

  const replaced = await call(api, first, ['issue', { subject: 'user-2' }]);
  t.deepEqual([replaced.body.sub, await isLive(first)], ['user-2', false]);

  const third = cookieIn(await issue({ subject: 'user-2' }));
  const all = await call(api, cookieIn(replaced), ['logout', { scope: 'all' }]);
  t.deepEqual([all.body.sub, await isLive(third)], [null, false]);
  t.regex(all.headers.get('Set-Cookie'), /^retoken_session=;.*Expires=Thu, 01 Jan 1970/);
});

each(
  WITH_EXTRAS,
  test,
  'the calls that take the app at its word are no actions of their own',
  async (t, built) => {
    const { api, output } = await serve(t, built);
    const cookie = await signIn(api);
    const [issue, reauthenticate, impersonate] = [
      ...(await api.get('/bare/exported')).body.matchAll(/\$ACTION_ID_(\w+)/g),
    ];
    for (const [[, id], name, args] of [
      [issue, 'issue', [{ subject: 'anybody', roles: ['staff'] }]],
      [reauthenticate, 'reauthenticate', []],
      [impersonate, 'impersonate', [{ subject: 'anybody' }]],
    ]) {
      const headers = { 'Next-Action': id, Origin: api.url, cookie };
      const answer = await api.send('POST', '/bare/exported', { body: JSON.stringify(args), headers });
      t.deepEqual([answer.status, cookieIn(answer)], [500, undefined]);
      await eventually('the log says why', () => output.stderr.includes(`${name} is exported from`));
    }
  },
);

each(
  WITH_EXTRAS,
  test,
  'impersonate writes the second cookie, and logout clears it alone',
  async (t, built) => {
    const { api } = await serve(t, built);
    await call(api, undefined, ['issue', { subject: 'customer' }]);
    const own = await signIn(api);
    const actor = (await call(api, own, ['getUser'])).body.result;
    const started = await call(api, own, ['impersonate', { actor, subject: 'customer', reason: 'ticket 7' }]);
    t.is(started.body.sub, 'customer');
    const both = `${own}; ${cookieIn(started)}`;
    t.is(await greeted(api, both), 'Hello, customer');

    const stopped = await call(api, both, ['logout']);
    t.deepEqual([cookieIn(stopped), stopped.body.sub], ['retoken_session_acting=', actor.sub]);
    t.is(await greeted(api, both), 'Hello, demo');
    t.is((await call(api, both, ['getUser'])).body.result, null);
  },
);

each(
  WITH_EXTRAS,
  testInChromium,
  "after an impersonation has ended, the page's logout gets past the proxy",
  async (t, built) => {
    const { api, url } = await serve(t, built);
    const page = await openOrders(t, url);
    const cookies = async () => (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`);
    const [own] = await cookies();
    await call(api, undefined, ['issue', { subject: 'customer' }]);
    const actor = (await call(api, own, ['getUser'])).body.result;
    const acting = cookieIn(
      await call(api, own, ['impersonate', { actor, subject: 'customer', reason: 'ticket 7' }]),
    );
    await call(api, acting, ['logout']);
    await page.context().addCookies([{ url, name: 'retoken_session_acting', value: valueOf(acting) }]);

    await page.reload();
    await hydrated(page);
    await click(page, 'button', 'Log out');
    await eventually('only the own cookie is left', async () => (await cookies()).length === 1);
    t.deepEqual(await cookies(), [own]);
  },
);

each(WITH_EXTRAS, test, 'a logout in a render ends nothing, and a lost await is named', async (t, built) => {
  const { api, output } = await serve(t, built);
  const cookie = await signIn(api);
  t.is((await visit(api, '/bare/render', cookie)).status, 500);
  t.is(await greeted(api, cookie), 'Hello, demo');
  await visit(api, '/bare/hurry');
  for (const words of ['A page cannot write a cookie', 'requireUser() was not awaited'])
    await eventually(`the log says "${words}"`, () => output.stderr.includes(words));
  t.notRegex(output.stderr, /getUser\(\) was not awaited/);
});

each(
  WITH_EXTRAS,
  test,
  "the image optimiser is open, but shows no guest a member's image",
  async (t, built) => {
    const { api } = await serve(t, built);
    const cookie = await signIn(api);
    const optimised = (path) => api.get(`/_next/image?url=${path}&w=64&q=75`);
    t.is((await optimised('/bare/demo.png')).status, 200);
    t.is((await visit(api, '/demo.png', cookie)).status, 200);
    t.true((await optimised('/demo.png')).status >= 400);
  },
);

each(WITH_EXTRAS, test, 'the proxy, pages and route handlers share one instance', async (t, built) => {
  const { api } = await serve(t, built);
  const found = async () => [
    headingIn(await api.get('/bare/instance')),
    (await api.get('/bare/instance/handler')).body,
  ];
  t.deepEqual(await found(), ['Instance missing', 'Instance missing']);
  t.is((await visit(api, '/prices')).status, 303);
  t.deepEqual(await found(), ['Instance found', 'Instance found']);
});

testWith(POSTGRES, 'postgres on PATH')('an outage is an error, and never the login page', async (t) => {
  await standalone(t);
  const postgres = await startPostgres();
  t.teardown(() => postgres.stop());
  const settings = { databaseUrl: postgres.url, secret: SECRET, issuer: 'retoken' };
  const { api } = await serve(t, standalone, { settings });
  // This process has made the cookie, but has yet to check it.
  const cookie = await signIn(api);
  const statuses = () =>
    Promise.all(
      ['/orders', '/bare/notes/7', '/bare/user', '/bare/account'].map(
        async (path) => (await visit(api, path, cookie)).status,
      ),
    );

  await postgres.kill();
  t.deepEqual(await statuses(), [503, 503, 500, 500]);
  await postgres.start();
  await eventually('the user is back', async () => (await statuses()).join() === '200,403,200,200', 120_000);
});

test('without serverExternalPackages, a request fails and the log names the cure', async (t) => {
  const { api, output } = await serve(t, bundled);
  t.is((await visit(api, '/')).status, 500);
  await eventually('the log names it', () => output.stderr.includes("serverExternalPackages: ['retoken']"));
});

each(
  WITH_EXTRAS,
  test,
  'one proof gets a bound token past the proxy and its handler, once',
  async (t, built) => {
    const { api } = await serve(t, built, { env: { RETOKEN_DPOP: 'on' } });
    const holder = holderAt({ api });
    const { access_token: token } = (
      await holder.ask('/auth/login', { username: 'demo', password: PASSWORD })
    ).body;
    const headers = boundHeaders(token, holder.proof('GET', '/orders/export', { token }));
    t.is((await api.get('/orders/export', undefined, { headers })).body, `owner\n${claimsOf(token).sub}\n`);
    t.is((await api.get('/orders/export', undefined, { headers })).error, 'invalid_dpop_proof');
    t.is((await api.get('/orders/export', token)).status, 401);
  },
);
