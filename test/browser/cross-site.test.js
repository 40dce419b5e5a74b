// What a page of another origin can do with a user's session cookie.
import { DEMO, startSite, test } from '../support/browser.js';
import { OTHER, startCookieSite, submit } from '../support/cookie-site.js';
import { noteRun } from '../support/examples.js';

async function startSignedIn(t, options) {
  const site = await startCookieSite(t, options);
  await submit(site.tab, '/auth/form/login', DEMO);
  site.requests.length = 0;
  return site;
}

/** Resolves to the status of a write, and the code of its error. */
const fetchFrom = (tab, url, method) =>
  tab.evaluate(
    async ([url, method]) => {
      const response = await fetch(url, { method, credentials: 'include' });
      return response.ok ? response.status : `${response.status} ${(await response.json()).error}`;
    },
    [url, method],
  );

/** Resolves to the server's greeting, or to "refused". The page's `ended` resolves to the reason of the close. */
const connectFrom = (tab, url) =>
  tab.evaluate((url) => {
    const socket = new WebSocket(`${url.replace('http', 'ws')}/socket`);
    window.ended = new Promise((resolve) => (socket.onclose = ({ reason }) => resolve(reason)));
    const greeted = new Promise((resolve) => (socket.onmessage = ({ data }) => resolve(data)));
    return Promise.race([greeted, window.ended.then(() => 'refused')]);
  }, url);

/** Sends each form from `page`. Resolves to the statuses with which the forms themselves were answered. */
async function sendForms({ url, tab, requests }, page, forms) {
  const statuses = [];
  for (const [path, fields] of forms) {
    await tab.goto(page);
    await submit(tab, url + path, fields);
    statuses.push(requests.findLast(({ method }) => method === 'POST').status);
  }
  return statuses;
}

const FORM_ROUTES = [
  ['/auth/form/reauthenticate', { password: DEMO.password }],
  ['/auth/form/logout'],
  ['/auth/form/register', { ...DEMO, username: 'third' }],
  ['/auth/form/login', OTHER],
];

// Another port is the same site, so SameSite does not help there. From another host the browser leaves the cookie out.
for (const { where, host, hasCookie, formStatus, refusal } of [
  { where: 'port', host: '127.0.0.1', hasCookie: true, formStatus: 403, refusal: '403 cross_site' },
  { where: 'host', host: 'localhost', hasCookie: false, formStatus: 303, refusal: '401 token_missing' },
]) {
  test(`the forms, fetches and sockets of a page on another ${where} are refused`, async (t) => {
    const site = await startSignedIn(t);
    const { url, tab, requests, whoIsIn, auth } = site;
    const page = await startSite(t, host);
    t.deepEqual(await sendForms(site, page, FORM_ROUTES), [403, 403, 403, 403]);
    t.deepEqual(await sendForms(site, page, [['/notes']]), [formStatus]);

    await tab.goto(page);
    for (const method of ['POST', 'DELETE']) t.is(await fetchFrom(tab, `${url}/notes`, method), refusal);
    t.is(await fetchFrom(tab, `${url}/auth/form/logout`, 'POST'), '403 cross_site');
    t.is(await connectFrom(tab, url), 'refused');

    const writes = requests.filter(({ url, method }) => /POST|DELETE/.test(method) || url === '/socket');
    t.deepEqual(
      writes.map(({ headers, user }) => ['cookie' in headers, user]),
      Array(9).fill([hasCookie, undefined]),
    );
    t.is(await whoIsIn(), 'demo');
    t.is((await auth.sessions()).items.length, 1);
  });
}

test('a page of another port gains nothing by hiding its origin', async (t) => {
  const site = await startSignedIn(t);
  const { tab } = site;
  await tab.goto(await startSite(t));
  await tab.setContent('<meta name="referrer" content="no-referrer"><body>');
  t.is((await submit(tab, `${site.url}/auth/form/logout`)).status(), 403);
  t.like(site.requests, [{ headers: { origin: 'null' } }]);
  t.is(await site.whoIsIn(), 'demo');
});

test('a link from another host leads to the private page', async (t) => {
  const { url, tab, requests } = await startSignedIn(t);
  await tab.goto(await startSite(t, 'localhost'));
  await tab.setContent(`<a href="${url}/notes">Notes</a>`);
  await Promise.all([tab.waitForNavigation(), tab.click('a')]);
  t.like(requests, [{ url: '/notes', headers: { 'sec-fetch-site': 'cross-site' }, user: 'demo' }]);
});

async function assertAllPass(t, site, page) {
  const { tab } = site;
  await tab.goto(page);
  for (const method of ['POST', 'DELETE']) t.is(await fetchFrom(tab, `${site.url}/notes`, method), 200);
  t.is(await connectFrom(tab, site.url), 'Hello, demo');
  t.deepEqual(await sendForms(site, page, [['/notes'], ...FORM_ROUTES]), [200, 303, 303, 303, 303]);
  t.is(await site.whoIsIn(), 'other');
}

for (const policy of ['strict-origin-when-cross-origin', 'no-referrer']) {
  test(`the site's own forms, fetches and sockets pass under Referrer-Policy: ${policy}`, async (t) => {
    const site = await startSignedIn(t, { headers: { 'Referrer-Policy': policy } });
    await assertAllPass(t, site, `${site.url}/login`);
    const { headers } = site.requests.findLast(({ method }) => method === 'POST');
    t.is(headers.origin, policy === 'no-referrer' ? 'null' : site.url);
  });
}

test('those of an origin in CORS_ORIGINS pass', async (t) => {
  const page = await startSite(t);
  await assertAllPass(t, await startSignedIn(t, { settings: { corsOrigins: [page] } }), page);
});

test("a cookie's socket closes at a logout in another tab, and does not open again", async (t) => {
  const { url, tab, open } = await startSignedIn(t);
  t.is(await connectFrom(tab, url), 'Hello, demo');
  await submit(await open(), '/auth/form/logout');
  t.is(await tab.evaluate(() => window.ended), 'revoked');
  t.is(await connectFrom(tab, url), 'refused');
  noteRun(t, 'examples/cookie-sockets.js');
});
