// The session cookie in Chromium, with responses that are lost, late, parallel or prefetched.
import { readFileSync } from 'node:fs';
import { DEMO, NEAR_EXPIRY, PAST_GRACE, PLAIN_HOST, test } from '../support/browser.js';
import { textOf } from '../support/browser-tabs.js';
import { newEverydayProfile, startChromiumIn } from '../support/browsers.js';
import { makeCertificates, OPENSSL } from '../support/certificates.js';
import { OTHER, startCookieSite, startSubmitting, submit } from '../support/cookie-site.js';
import { tempFolder } from '../support/folders.js';
import { times } from '../support/http.js';
import { testWith } from '../support/skipping.js';

const [LOGIN, LOGOUT, AGAIN] = ['login', 'logout', 'reauthenticate'].map((name) => `/auth/form/${name}`);
const PASSWORD_ONLY = { password: DEMO.password };

async function startSignedIn(t, options) {
  const site = await startCookieSite(t, options);
  await submit(site.tab, LOGIN, DEMO);
  t.is(await textOf(site.tab), 'demo');
  return site;
}

/** Has a new tab load a page, or send a form if there are `fields`. Resolves once the server has done its part. */
async function startSlowly({ url, open, hold }, path, fields) {
  const [tab, held] = [await open(), hold(path)];
  if (fields) await startSubmitting(tab, path, fields);
  else await tab.evaluate((path) => location.assign(path), path);
  await held.reached;
  return {
    /** Lets the response go, and resolves to the text of the page to which it leads. */
    async arrive() {
      await Promise.all([tab.waitForNavigation(), held.open()]);
      return textOf(tab);
    },
    /** The user goes elsewhere before the response has come. */
    async abandon() {
      await tab.goto(`${url}/login?instead`);
      await held.closed;
      held.open();
    },
  };
}

const statusOf = (tab, path) => tab.evaluate(async (path) => (await fetch(path)).status, path);

test("an abandoned page load signs nobody out, before or after a token's expiry", async (t) => {
  const site = await startSignedIn(t);
  for (const age of [NEAR_EXPIRY, PAST_GRACE]) {
    site.clock.advance(age);
    await (await startSlowly(site, '/slow')).abandon();
    site.clock.advance(PAST_GRACE);
    t.is(await site.whoIsIn(), 'demo', age);
  }
});

test('a page that arrives after a logout does not undo it', async (t) => {
  const site = await startSignedIn(t);
  site.clock.advance(NEAR_EXPIRY);
  const page = await startSlowly(site, '/slow');
  await submit(site.tab, LOGOUT);
  t.is(await page.arrive(), 'demo');
  t.is(await site.whoIsIn(), 'guest');
});

test('a page or a refusal that arrives after a newer login leaves that alone', async (t) => {
  const site = await startSignedIn(t);
  site.clock.advance(NEAR_EXPIRY);
  const page = await startSlowly(site, '/slow');
  await site.auth.revoke({ user: 'demo' });
  const refusal = await startSlowly(site, '/refused');
  const failedLogin = await startSlowly(site, LOGIN, { ...DEMO, password: 'not the password' });
  await submit(site.tab, LOGIN, OTHER);
  const texts = [await page.arrive(), await refusal.arrive(), await failedLogin.arrive()];
  t.deepEqual(texts, ['demo', 'guest', 'guest']);
  t.is(await site.whoIsIn(), 'other');
});

test("many requests from several tabs all pass across a token's expiry, and the cookie stays", async (t) => {
  const { open, clock, profile } = await startSignedIn(t);
  const [tabs, before] = [await times(3, () => open()), await profile.cookies()];
  const flood = (tab, number) =>
    tab.evaluate(
      (number) =>
        Promise.all(Array.from({ length: 15 }, async (_, n) => (await fetch(`/${number}/${n}`)).status)),
      number,
    );
  for (const age of [NEAR_EXPIRY, PAST_GRACE]) {
    clock.advance(age);
    t.deepEqual((await Promise.all(tabs.map(flood))).flat(), Array(45).fill(200));
  }
  t.deepEqual(await profile.cookies(), before);
});

const PREFETCHES = {
  'a link': (href) =>
    void document.head.append(Object.assign(document.createElement('link'), { rel: 'prefetch', href })),
  'speculation rules': (href) =>
    void document.head.append(
      Object.assign(document.createElement('script'), {
        type: 'speculationrules',
        text: JSON.stringify({ prefetch: [{ urls: [href] }] }),
      }),
    ),
};

for (const [how, prefetch] of Object.entries(PREFETCHES)) {
  test(`a page that is prefetched by ${how} signs nobody out, and undoes no logout`, async (t) => {
    const { tab, open, clock, hold, requests, whoIsIn } = await startSignedIn(t, {
      profileFor: newEverydayProfile,
    });
    async function startPrefetch(path) {
      const held = hold(path);
      await tab.bringToFront();
      await tab.evaluate(prefetch, path);
      await held.reached;
      t.like(requests.at(-1), { url: path, user: 'demo', headers: { 'sec-purpose': 'prefetch' } });
      return () => (held.open(), held.closed);
    }

    clock.advance(PAST_GRACE);
    const finishUnused = await startPrefetch('/unused');
    await finishUnused();
    clock.advance(PAST_GRACE);
    t.is(await whoIsIn(), 'demo');

    const finishEarly = await startPrefetch('/early');
    await finishEarly();
    clock.advance(NEAR_EXPIRY);
    const finishLate = await startPrefetch('/late');
    await submit(await open(), LOGOUT);
    await finishLate();
    t.is(await whoIsIn(), 'guest');

    await tab.bringToFront();
    await Promise.all([tab.waitForNavigation(), tab.evaluate(() => location.assign('/early'))]);
    t.is(await textOf(tab), 'guest');
  });
}

test('after a lost reauthentication the user is still signed in, and can try again', async (t) => {
  const site = await startSignedIn(t);
  site.clock.advance('6m');
  await (await startSlowly(site, AGAIN, PASSWORD_ONLY)).abandon();
  t.deepEqual([await site.whoIsIn(), await statusOf(site.tab, '/recent')], ['demo', 401]);
  site.clock.advance(PAST_GRACE);
  await submit(site.tab, AGAIN, PASSWORD_ONLY);
  t.deepEqual([await site.whoIsIn(), await statusOf(site.tab, '/recent')], ['demo', 200]);
});

test('a lost logout has still ended the session', async (t) => {
  const site = await startSignedIn(t);
  await (await startSlowly(site, LOGOUT, {})).abandon();
  t.is((await site.profile.cookies()).length, 1);
  t.is(await site.whoIsIn(), 'guest');
});

test('a reauthentication that arrives after a logout does not undo it', async (t) => {
  const site = await startSignedIn(t);
  const late = await startSlowly(site, AGAIN, PASSWORD_ONLY);
  await submit(site.tab, LOGOUT);
  t.is(await late.arrive(), 'guest');
});

test('a reauthentication that arrives after another signs nobody out', async (t) => {
  const site = await startSignedIn(t);
  site.clock.advance('6m');
  const late = await startSlowly(site, AGAIN, PASSWORD_ONLY);
  await submit(site.tab, AGAIN, PASSWORD_ONLY);
  t.deepEqual([await late.arrive(), await statusOf(site.tab, '/recent')], ['demo', 200]);
});

test('a login that arrives after a newer one signs nobody out', async (t) => {
  const site = await startSignedIn(t);
  const late = await startSlowly(site, LOGIN, DEMO);
  await submit(site.tab, LOGIN, DEMO);
  t.is(await late.arrive(), 'demo');
});

// A browser keeps whichever Set-Cookie comes last. docs/session-cookie.md states these limits.
for (const [what, path, fields] of [
  ['logout', LOGOUT, {}],
  ['reauthentication', AGAIN, PASSWORD_ONLY],
]) {
  test(`a ${what} that arrives after a newer login leaves a guest, who can log in again`, async (t) => {
    const site = await startSignedIn(t);
    const late = await startSlowly(site, path, fields);
    await submit(site.tab, LOGIN, OTHER);
    t.is(await late.arrive(), 'guest');
    await submit(site.tab, LOGIN, OTHER);
    t.is(await site.whoIsIn(), 'other');
  });
}

test('a login that arrives after a logout signs the browser in again', async (t) => {
  const site = await startSignedIn(t);
  const late = await startSlowly(site, LOGIN, DEMO);
  await submit(site.tab, LOGOUT);
  t.is(await late.arrive(), 'demo');
});

test('a script can neither read the cookie nor replace it', async (t) => {
  const { tab, whoIsIn } = await startSignedIn(t);
  const seen = await tab.evaluate(async () => {
    document.cookie = 'retoken_session=mine; Path=/';
    document.cookie = 'theme=dark';
    return [document.cookie, (await cookieStore.getAll()).map(({ name }) => name)];
  });
  t.deepEqual(seen, ['theme=dark', ['theme']]);
  t.is(await whoIsIn(), 'demo');
});

const testOverTls = OPENSSL ? test : testWith(OPENSSL, 'openssl on PATH');

testOverTls('over HTTPS it is a __Host- cookie, which a logout clears', async (t) => {
  const { cert, key } = makeCertificates(tempFolder(t), [PLAIN_HOST]);
  const { tab, profile } = await startSignedIn(t, {
    tls: { cert: readFileSync(cert), key: readFileSync(key) },
  });
  const cookies = await profile.cookies();
  t.like(cookies, [
    { name: '__Host-retoken_session', domain: PLAIN_HOST, secure: true, httpOnly: true, sameSite: 'Lax' },
  ]);

  await submit(tab, LOGOUT);
  t.deepEqual(await profile.cookies(), []);

  // A sibling subdomain could set the plain name.
  await submit(tab, LOGIN, DEMO);
  const [cookie] = await profile.cookies();
  await profile.clearCookies();
  await profile.addCookies([{ ...cookie, name: 'retoken_session' }]);
  t.is(await statusOf(tab, '/notes'), 401);
});

for (const [remember, afterwards] of [
  ['true', 'demo'],
  ['false', 'guest'],
]) {
  test(`with remember=${remember}, a browser that was closed comes back as ${afterwards}`, async (t) => {
    const folder = tempFolder(t);
    const first = await startChromiumIn(t, folder);
    const { url, tab } = await startCookieSite(t, { profileFor: () => first.profile });
    await submit(tab, LOGIN, { ...DEMO, remember });
    t.is(await textOf(tab), 'demo');
    await first.quit();

    const second = await (await startChromiumIn(t, folder)).profile.newPage();
    await second.goto(url);
    t.is(await textOf(second), afterwards);
  });
}
