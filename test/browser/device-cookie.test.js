// The session cookie with `bound`, in browsers. Chromium's keys are software keys, since a test machine has no TPM.
import { hash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { createServer } from 'node:https';
import { Outage } from '../../dist/base/errors.js';
import { VERIFIER_KEY } from '../support/app.js';
import { DEMO } from '../support/browser.js';
import { textOf } from '../support/browser-tabs.js';
import * as browsers from '../support/browsers.js';
import { makeCertificates, OPENSSL } from '../support/certificates.js';
import { deployment } from '../support/command.js';
import { submit } from '../support/cookie-site.js';
import { startCookieApp } from '../support/cookies.js';
import { callDeviceRoute, challengeIn, signedBy } from '../support/devices.js';
import { tempFolder } from '../support/folders.js';
import { newProofKey } from '../support/proofs.js';
import { testWith } from '../support/skipping.js';
import { launchVerifier } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const withTls = (declare) => (OPENSSL ? declare : testWith(OPENSSL, 'openssl on PATH'));
const [test, testInFirefox] = [withTls(browsers.test), withTls(browsers.testInFirefox)];

const [SITE, ELSEWHERE] = ['app.test', 'elsewhere.test'];
const [LONG, SHORT] = ['__Host-retoken_session', '__Host-retoken_session_device'];
const [LOGIN, DEVICE] = ['/auth/form/login', '/auth/device'];
const WORKER = 'onfetch = (event) => event.respondWith(fetch(event.request));';

/**
 * A proxy that ends TLS. `targetOf(path)` names the server for each request, and `/login` is a page of its own. `log` lists
 * `{url, headers, status}`. While `loses(request)` says so, the server does its part and the browser gets no answer.
 */
async function startFront(t, targetOf) {
  const files = makeCertificates(tempFolder(t), [SITE, ELSEWHERE]);
  const [cert, key] = [readFileSync(files.cert), readFileSync(files.key)];
  const front = { log: [], loses: () => false };
  const server = createServer({ cert, key }, (request, response) => {
    const { url, method, headers } = request;
    // After any other answer Chromium asks again with each page, and that request sets off renewals of its own.
    if (url === '/favicon.ico') return response.writeHead(404).end();
    if (url.startsWith('/login')) return response.setHeader('Content-Type', 'text/html').end('guest');
    if (url === '/worker.js') return response.setHeader('Content-Type', 'text/javascript').end(WORKER);
    const options = { method, headers: { ...headers, 'x-forwarded-proto': 'https' }, agent: false };
    const forwarded = httpRequest(targetOf(url) + url, options, (answer) => {
      front.log.push({ url, headers, status: answer.statusCode });
      if (front.loses(request)) return answer.resume().on('end', () => response.destroy());
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    });
    request.pipe(forwarded.on('error', () => response.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());

  const publicKey = new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'der' });
  const flags = [
    'enable-features=DeviceBoundSessions,EnableBoundSessionCredentialsSoftwareKeysForManualTesting',
    // It binds nothing over plain HTTP, or after a certificate error that is merely ignored.
    `ignore-certificate-errors-spki-list=${hash('sha256', publicKey, 'base64')}`,
    'host-resolver-rules=MAP *.test 127.0.0.1',
  ];
  const urlAt = (host) => `https://${host}:${server.address().port}`;
  const url = urlAt(SITE);
  const calls = () => front.log.filter((entry) => entry.url === DEVICE).map(({ status }) => status);
  const whySkipped = () =>
    front.log.findLast((entry) => entry.url === '/page').headers['secure-session-skipped'];

  async function startBrowser(folder = tempFolder(t)) {
    const { profile, quit } = await browsers.startChromiumIn(t, folder, flags);
    const tab = await profile.newPage();
    const cookieNamed = async (name) => (await profile.cookies()).find((cookie) => cookie.name === name);
    async function sendLogin(fields) {
      await tab.goto(`${url}/login`);
      await submit(tab, LOGIN, { ...DEMO, next: '/login', ...fields });
    }
    async function logIn(fields) {
      await sendLogin(fields);
      const id = (await cookieNamed(LONG)).value.split('.')[1];
      await eventually('it has registered', async () => (await cookieNamed(SHORT))?.value.includes(id));
    }
    /** The status, and the name of the user or "guest". */
    async function load(path = '/page') {
      const response = await tab.goto(url + path);
      const text = await response.text();
      return [response.status(), text.startsWith('{') ? JSON.parse(text).name : text];
    }
    const letExpire = () => profile.clearCookies({ name: SHORT });
    return { profile, tab, folder, quit, cookieNamed, sendLogin, logIn, load, letExpire };
  }
  return Object.assign(front, { url, urlAt, calls, whySkipped, startBrowser });
}

/** An app behind that proxy, on a clock that the test moves. `/welcome` is a link that logs in. */
async function startSite(t) {
  function mount(app, auth) {
    app.use(auth.routes());
    app.use(async (ctx, next) => {
      if (ctx.path !== '/welcome') return next();
      const { headers } = await auth.cookies.issue({ subject: 'user-1', name: 'linked' }, ctx.req);
      for (const [name, value] of headers) ctx.append(name, value);
      ctx.redirect('/login');
    });
    app.use(auth.protect({ loginUrl: '/login' }));
    app.use((ctx) => void (ctx.body = ctx.state.user.name));
  }
  const site = await startCookieApp(t, { sessionCookie: 'bound', trustProxy: 1 }, { mount });
  await site.auth.users.create(DEMO);
  const front = await startFront(t, () => site.api.url);
  const areBound = async () => (await site.auth.sessions()).items.map(({ bound }) => bound);
  return Object.assign(site, { front, areBound });
}

const [IN, OUT, LATER] = [
  [200, 'demo'],
  [200, 'guest'],
  [503, undefined],
];

async function startBound(t, fields) {
  const site = await startSite(t);
  const owner = await site.front.startBrowser();
  await owner.logIn(fields);
  t.deepEqual(await owner.load(), IN);
  t.deepEqual(await site.areBound(), [true]);
  site.clock.advance('10s');
  return Object.assign(site, { owner });
}

test('a login, a renewal, a restart and a logout, across two processes and at a verifier', async (t) => {
  const { serve } = deployment(t, { sessionCookie: 'bound', trustProxy: 1, verifierKey: VERIFIER_KEY });
  const services = [await serve(), await serve()];
  await services[0].api.register(DEMO.username, DEMO.password);
  const verifier = await launchVerifier(t, services[1].url, { sessionCookie: 'on' });
  // In turns, so that no process gets the answer to its own challenge.
  let turn = 0;
  const front = await startFront(
    t,
    (path) => (path.startsWith('/auth/') ? services[turn++ % 2] : verifier).url,
  );
  const everywhere = async ({ load }) => [
    await load('/orders'),
    await load('/auth/me'),
    await load('/auth/me'),
  ];
  const statusesFor = (...cookies) => {
    const headers = { cookie: cookies.map(({ name, value }) => `${name}=${value}`).join('; ') };
    return Promise.all(
      [...services, verifier].map(async ({ api }) => (await api.send('GET', '/auth/me', { headers })).status),
    );
  };

  const first = await front.startBrowser();
  await first.logIn();
  t.deepEqual(await everywhere(first), [IN, IN, IN]);
  const [long, short] = [await first.cookieNamed(LONG), await first.cookieNamed(SHORT)];
  t.like(short, { httpOnly: true, secure: true, sameSite: 'None', path: '/' });
  t.deepEqual(await statusesFor(long), [401, 401, 401]);
  t.deepEqual(await statusesFor(long, short), [200, 200, 200]);

  await first.letExpire();
  t.deepEqual(await everywhere(first), [IN, IN, IN]);
  t.deepEqual(front.calls(), [200, 403, 200]);

  await first.quit();
  const second = await front.startBrowser(first.folder);
  await second.letExpire();
  t.deepEqual(await everywhere(second), [IN, IN, IN]);
  t.deepEqual(front.calls().slice(3), [403, 200]);

  const last = await second.cookieNamed(SHORT);
  await second.tab.goto(`${front.url}/login`);
  await submit(second.tab, '/auth/form/logout', { next: '/login' });
  t.deepEqual(await statusesFor(long, last), [401, 401, 401]);
  t.deepEqual(await second.profile.cookies(), []);
  t.deepEqual(
    (await everywhere(second)).map(([status]) => status),
    [401, 401, 401],
  );
  t.deepEqual(front.calls().slice(5), [401], 'the browser asks once, and gives its key up');
});

test('a copy of both cookies in another profile stops within ten minutes, and registers no key', async (t) => {
  const { front, owner, clock, api, rows } = await startBound(t);
  const [thief, [{ id, device_key: key }]] = [await front.startBrowser(), await rows('sessions')];
  // With an expiry of the thief's choosing.
  const copies = (await owner.profile.cookies()).map((cookie) => ({ ...cookie, expires: -1 }));
  await thief.profile.addCookies(copies);

  async function tryOwnKey() {
    const headers = { cookie: copies.map(({ name, value }) => `${name}=${value}`).join('; ') };
    const challenge = challengeIn(await callDeviceRoute(api, { id, headers }));
    for (const call of [{ id }, {}])
      for (const jti of [challenge, `${id}~${challenge}`])
        t.is(
          (await callDeviceRoute(api, { ...call, headers, signed: signedBy(newProofKey(), jti) })).status,
          401,
        );
  }
  t.deepEqual(await thief.load(), IN);
  await tryOwnKey();
  await submit(thief.tab, '/auth/form/reauthenticate', { password: 'not the password', back: '/page' });

  clock.advance('590s');
  t.deepEqual(await thief.load(), LATER);
  await thief.tab.waitForURL(/\/login/);
  await tryOwnKey();
  t.deepEqual(front.calls(), [200], "the thief's browser was offered nothing");

  // The owner's browser has not seen those minutes pass either.
  t.deepEqual(await owner.load(), LATER);
  await eventually(
    'the page has loaded again',
    async () => (await textOf(owner.tab).catch(() => '')) === 'demo',
  );
  t.is((await rows('sessions'))[0].device_key, key);
});

test('during an outage the owner gets 503, and afterwards is signed in', async (t) => {
  const { front, owner, parts } = await startBound(t);
  const { read } = parts.snapshots;
  await owner.letExpire();
  parts.snapshots.read = () => Promise.reject(new Outage('The database is down.'));
  t.deepEqual(await owner.load(), LATER);
  t.deepEqual(front.calls().slice(1), [503]);
  parts.snapshots.read = read;

  // Now only the renewal fails, and the app could have told that the cookie is missing.
  front.loses = ({ url }) => url === DEVICE;
  t.deepEqual(await owner.load(), LATER);
  t.regex(front.whySkipped(), /unreachable/);
  front.loses = () => false;
  t.deepEqual(await owner.load(), IN);
});

test('past the quota of its browser the owner gets 503, can log out, and can log in unbound', async (t) => {
  const { front, owner, clock, areBound } = await startBound(t);
  let answer = IN;
  for (let renewals = 0; renewals < 30 && answer[0] === 200; renewals++) {
    t.deepEqual(answer, IN);
    // It would not have to sign the same challenge again.
    clock.advance('1s');
    await owner.letExpire();
    answer = await owner.load();
  }
  t.deepEqual(answer, LATER);
  t.regex(front.whySkipped(), /quota_exceeded/);

  await owner.tab.goto(`${front.url}/login`);
  await submit(owner.tab, '/auth/form/logout');
  t.deepEqual([await owner.load(), await areBound()], [OUT, []]);
  await owner.sendLogin();
  t.deepEqual([await owner.load(), await areBound()], [IN, [false]]);
});

test('if the answer to the registration is lost, the session goes on unbound', async (t) => {
  const { front, clock, areBound, rows } = await startSite(t);
  const owner = await front.startBrowser();
  front.loses = ({ url }) => url === DEVICE;
  await owner.sendLogin();
  await eventually('the key is registered', () => front.calls().includes(200));
  t.truthy((await rows('sessions'))[0].device_key);
  for (const wait of ['0s', '11m', '1d']) {
    clock.advance(wait);
    t.deepEqual(await owner.load(), IN, wait);
  }
  t.deepEqual(await areBound(), [false]);
});

for (const [title, worker] of [
  ['', undefined],
  [', through a service worker', '/worker.js'],
]) {
  test(`a link from another site can log in, and a later one gets a renewal${title}`, async (t) => {
    const { front, clock, areBound } = await startSite(t);
    const { tab, cookieNamed, letExpire } = await front.startBrowser();
    async function follow(path) {
      await tab.goto(`${front.urlAt(ELSEWHERE)}/login`);
      await Promise.all([
        tab.waitForNavigation(),
        tab.evaluate((url) => location.assign(url), front.url + path),
      ]);
      return textOf(tab);
    }
    if (worker) {
      await tab.goto(`${front.url}/login`);
      await tab.evaluate(async (url) => {
        await navigator.serviceWorker.register(url);
        await navigator.serviceWorker.ready;
      }, worker);
    }
    await follow('/welcome');
    await eventually('it has registered', () => cookieNamed(SHORT));
    t.deepEqual([await follow('/page'), await areBound()], ['linked', [true]]);
    clock.advance('10m');
    await letExpire();
    t.is(await follow('/page'), 'linked');
  });
}

test('the key of an earlier login, whose session lives on, does not get in the way', async (t) => {
  const { front, owner, clock, areBound } = await startBound(t, { remember: 'false' });
  // As when the browser is closed.
  await owner.profile.clearCookies({ name: LONG });
  await owner.logIn();
  t.deepEqual([await owner.load(), await areBound()], [IN, [true, true]]);
  for (let round = 0; round < 2; round++) {
    clock.advance('10m');
    await owner.letExpire();
    t.deepEqual(await owner.load(), IN);
  }
  t.is(front.calls().filter((status) => status === 200).length, 4);
});

test('going back to on signs nobody out, and the binding holds again afterwards', async (t) => {
  const site = await startBound(t);
  const { owner, front, clock } = site;
  const copy = await front.startBrowser();
  await copy.profile.addCookies([await owner.cookieNamed(LONG)]);
  for (const [sessionCookie, ofCopy] of [
    ['on', IN],
    ['bound', OUT],
  ]) {
    Object.assign(site, await site.restart({ sessionCookie }));
    t.deepEqual(await owner.load(), IN);
    clock.advance('10m');
    await owner.letExpire();
    t.deepEqual([await owner.load(), await copy.load()], [IN, ofCopy], sessionCookie);
  }
});

testInFirefox('Firefox takes no offer, and works as with on', async (t) => {
  const { front, clock, areBound } = await startSite(t);
  const [tab, url] = [await (await browsers.newFirefoxProfile(t)).newPage(), front.urlAt('127.0.0.1')];
  const whoIsIn = () => tab.goto(`${url}/page`).then(() => textOf(tab));
  t.is(await whoIsIn(), 'guest');
  await submit(tab, LOGIN, DEMO);
  for (const wait of ['0s', '11m', '1d']) {
    clock.advance(wait);
    t.is(await whoIsIn(), 'demo', wait);
  }
  t.deepEqual([front.calls(), await areBound()], [[], [false]]);
  await submit(tab, '/auth/form/logout');
  t.is(await whoIsIn(), 'guest');
});
