// The session cookie, behind the example configurations in the real proxies.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { WebSocket } from 'ws';
import { EXAMPLES, startBehind, startInFront } from '../support/behind-proxy.js';
import { makeCertificates, OPENSSL } from '../support/certificates.js';
import { offerIn, signedBy } from '../support/devices.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { listen, PASSWORD } from '../support/http.js';
import { read } from '../support/manual.js';
import { newProofKey } from '../support/proofs.js';
import { PROXIES } from '../support/proxies.js';
import { isInHistory, RELEASES } from '../support/releases.js';
import { testWith } from '../support/skipping.js';

const NAME = 'app.example.test';
const OTHER = 'https://other.example.test';
const PAGE = { Accept: 'text/html,application/xhtml+xml,*/*;q=0.8' };
const LINK = { ...PAGE, 'Sec-Fetch-Site': 'cross-site' };
/** An older browser sends no `Sec-Fetch-Site`, nor does Chromium for a WebSocket. */
const FROM_OTHER = [{ Origin: OTHER, 'Sec-Fetch-Site': 'same-site' }, { Origin: OTHER }, { Origin: 'null' }];

/** Sends to a loopback port what a browser at `origin` would, which `fetch` cannot. With `ca` it speaks TLS. */
function browserAt(origin, port, ca) {
  const connection = { host: '127.0.0.1', port, ca, servername: NAME, agent: false };
  const jar = {};
  const withOwn = (headers) => ({ Host: new URL(origin).host, ...jar, ...headers });

  async function send(method, path, headers, body) {
    const request = (ca ? https : http).request({ ...connection, method, path, headers: withOwn(headers) });
    const [response] = await once(request.end(body), 'response');
    const text = Buffer.concat(await response.toArray()).toString();
    return { status: response.statusCode, headers: response.headers, text };
  }

  function submit(action, fields, from = { Origin: origin, 'Sec-Fetch-Site': 'same-origin' }) {
    const headers = { ...PAGE, ...from, 'Content-Type': 'application/x-www-form-urlencoded' };
    return send('POST', `/auth/form/${action}`, headers, String(new URLSearchParams(fields)));
  }

  return {
    origin,
    send,
    submit,
    get: (path, headers) => send('GET', path, headers),
    async logIn(fields, from) {
      const answer = await submit('login', { username: 'demo', password: PASSWORD, ...fields }, from);
      [jar.Cookie] = answer.headers['set-cookie'][0].split(';');
      return answer;
    },
    /** The app's first message, or why the socket did not open. */
    greeting(headers) {
      const url = `${ca ? 'wss' : 'ws'}://127.0.0.1:${port}/live`;
      const socket = new WebSocket(url, { ca, servername: NAME, headers: withOwn(headers) });
      return once(socket, 'message')
        .then(
          ([data]) => String(data),
          ({ message }) => message,
        )
        .finally(() => socket.terminate());
    },
  };
}

const onLoopback = { clientAt: (port) => browserAt(`http://localhost:${port}`, port) };
const afterTls = { clientAt: (port) => browserAt(`https://${NAME}:8443`, port) };

const WITH_TLS = {
  nginx: (config, { cert, key }) =>
    config.replace(':8080;', `:8080 ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};`),
  Caddy: (config, { cert, key }) =>
    config
      .replace('admin off', '$&\nauto_https off')
      .replace('http://:8080 {', `https://:8080 {\ntls ${cert} ${key}`),
  Traefik: (config, { cert, key }) =>
    `${config.replaceAll('priority:', 'tls: {}\n      $&')}tls: { certificates: [{ certFile: ${cert}, keyFile: ${key} }] }`,
};

function endingTls(t, name) {
  const files = makeCertificates(tempFolder(t), [NAME]);
  return {
    config: WITH_TLS[name](read(EXAMPLES[name]), files),
    clientAt: (port) => browserAt(`https://${NAME}:${port}`, port, readFileSync(files.ca)),
  };
}

async function visit(t, name, how = onLoopback, options = {}) {
  const { front: browser, ...service } = await startBehind(t, name, { sessionCookie: 'on', ...options }, how);
  const { access_token: token } = await service.api.register();
  return { ...service, browser, token, subject: (await service.api.me(token)).body.sub };
}

async function loggedIn(t, name, how, options) {
  const started = await visit(t, name, how, options);
  await started.browser.logIn();
  return started;
}

async function assertOwnSiteOnly(t, { browser, subject }) {
  const { origin } = browser;
  for (const from of [{ Origin: origin, 'Sec-Fetch-Site': 'same-origin' }, { Origin: origin }]) {
    const { status, text } = await browser.send('POST', '/orders', from);
    t.is(status, 200);
    t.is(JSON.parse(text).headers['x-auth-subject'], subject);
    t.is(await browser.greeting(from), subject);
  }
  for (const from of FROM_OTHER) {
    for (const method of ['POST', 'DELETE']) t.is((await browser.send(method, '/orders', from)).status, 403);
    t.regex(await browser.greeting(from), /403/);
    t.is((await browser.submit('logout', {}, from)).status, 403);
  }
  t.is((await browser.get('/orders', LINK)).status, 200);
  t.is((await browser.get('/orders', FROM_OTHER[0])).status, 200);
}

for (const name of Object.keys(EXAMPLES)) {
  const test = (title, run, isReady = true, needs = '') =>
    (isReady ? PROXIES[name].test : testWith(false, needs))(`${name}: ${title}`, run);

  for (const [where, howFor, cookie, isReady] of [
    ['on plain loopback', () => onLoopback, /^retoken[^=]*=(?!.*Secure)/],
    ['with TLS ended at the proxy', endingTls, /^__Host-.*; Secure/, !!OPENSSL],
    ['with TLS ended before the proxy', () => afterTls, /^__Host-.*; Secure/],
  ]) {
    test(
      `${where}, a form logs in, and only the site's own pages write or open a WebSocket`,
      async (t) => {
        const started = await visit(t, name, howFor(t, name));
        const { browser } = started;
        for (const from of [undefined, { Origin: browser.origin }]) {
          const { status, headers } = await browser.logIn({ next: '/orders?a=b' }, from);
          t.is(status, 303);
          t.is(new URL(headers.location, browser.origin).href, `${browser.origin}/orders?a=b`);
          t.regex(headers['set-cookie'][0], cookie);
        }
        await assertOwnSiteOnly(t, started);
      },
      isReady,
      'openssl',
    );
  }

  test('a client cannot name the method or the host itself', async (t) => {
    const { browser, auth, subject } = await visit(t, name, afterTls);
    await auth.users.update(subject, { roles: ['staff'] });
    const [cookie] = (await browser.logIn()).headers['set-cookie'][0].split(';');
    for (const path of ['/orders', '/staff']) {
      t.is((await browser.send('POST', path, { Origin: browser.origin })).status, 200);
      for (const claim of [
        { 'X-Forwarded-Method': 'GET' },
        { 'X-Forwarded-Host': new URL(OTHER).host },
        { Connection: 'X-Forwarded-Method, X-Forwarded-Host' },
      ])
        t.is((await browser.send('POST', path, { Origin: OTHER, ...claim })).status, 403);

      // A sibling subdomain can set a cookie of this name.
      const plain = { Cookie: cookie.replace('__Host-', ''), 'X-Forwarded-Host': 'localhost' };
      t.is((await browser.get(path, plain)).status, 401);
    }
  });

  test('a cookie outlasts its access token, which the browser never gets, and ends at a logout', async (t) => {
    const { browser, clock } = await loggedIn(t, name);
    for (const wait of ['0s', '15m', '2h']) {
      clock.advance(wait);
      const answer = await browser.get('/orders');
      t.is(answer.status, 200);
      t.notRegex(JSON.stringify(answer), /eyJ[\w-]+\.|set-cookie/);
    }
    t.is((await browser.get('/staff', PAGE)).status, 403);
    t.is((await browser.submit('logout')).status, 303);
    t.is((await browser.get('/orders')).status, 401);
  });

  test("no cache gives a cookie's answer to another user, and a token's answer is as it was", async (t) => {
    const { browser, token } = await loggedIn(t, name);
    async function cachingOf(path, sent) {
      const { headers } = await browser.get(path, sent);
      return [headers['cache-control'], headers.vary?.split(', ').sort().join()];
    }
    // Traefik can only replace a header.
    const [own, byCookie, byToken] =
      name === 'Traefik' ? ['no-store'] : ['public, max-age=600', 'Authorization,Cookie', 'Authorization'];
    t.deepEqual(await cachingOf('/quiet'), ['no-store', byCookie]);
    t.deepEqual(await cachingOf('/quiet', { Authorization: 'Bearer null' }), ['no-store', byCookie]);
    t.deepEqual(await cachingOf('/orders'), [own, byCookie]);

    const bearer = { Authorization: `Bearer ${token}`, 'X-Auth-By': 'cookie' };
    t.deepEqual(await cachingOf('/quiet', bearer), [undefined, byToken]);
    t.deepEqual(await cachingOf('/orders', bearer), ['public, max-age=600', byToken]);
    t.is((await browser.send('POST', '/orders', { ...bearer, ...FROM_OTHER[0] })).status, 200);
  });

  test('a guest who wants a page is sent to log in, with the way back', async (t) => {
    const { browser } = await visit(t, name, afterTls);
    for (const [path, next = path] of [
      ['/orders?a=1&next=b%26c+d'],
      ['/staff/rota'],
      [`/${'x'.repeat(3000)}`, '/'],
    ]) {
      const { status, headers } = await browser.get(path, { ...PAGE, 'X-Forwarded-Uri': '/elsewhere' });
      t.deepEqual([status, headers['cache-control']], [303, 'no-store']);
      const url = new URL(headers.location, browser.origin);
      t.is(url.origin + url.pathname, `${browser.origin}/login.html`);
      t.deepEqual([...url.searchParams], [['next', next]]);
    }
    t.is((await browser.get('/orders')).status, 401);
    t.is((await browser.get('/orders', { ...PAGE, Authorization: 'Bearer a.b.c' })).status, 401);
  });

  test('with the cookie off, nobody is sent to log in', async (t) => {
    const { browser } = await visit(t, name, onLoopback, { sessionCookie: 'off' });
    t.is((await browser.get('/orders', PAGE)).status, 401);
  });

  test('an outage is 503, and neither sends the user to log in nor clears the cookie', async (t) => {
    const { browser, auth } = await loggedIn(t, name, onLoopback, { staleLimit: 0 });
    await auth.close();
    const { status, headers } = await browser.get('/orders', PAGE);
    t.deepEqual([status, headers['retry-after'], headers['set-cookie']], [503, '1', undefined]);

    const gone = await listen(t, (request) => request.destroy());
    const alone = await startInFront(t, name, gone.url, onLoopback);
    t.is((await alone.get('/orders', PAGE)).status, name === 'Traefik' ? 500 : 503);
  });

  test('a cookie is bound and renewed, and a skipped renewal gets 503', async (t) => {
    const { browser, clock } = await visit(t, name, afterTls, { sessionCookie: 'bound' });
    const [key, { headers }] = [newProofKey(), await browser.logIn()];
    const { path, challenge } = offerIn({ headers });
    const sign = (jti, more) =>
      browser.send('POST', path, { 'Secure-Session-Response': signedBy(key, jti), ...more });
    const statusWith = async (answer, more) => {
      const cookies = [headers, answer?.headers].flatMap(
        (each) => each?.['set-cookie'][0].split(';')[0] ?? [],
      );
      return (await browser.get('/orders', { ...PAGE, Cookie: cookies.join('; '), ...more })).status;
    };
    const registered = await sign(challenge);
    t.is(await statusWith(registered), 200);

    clock.advance('10m');
    t.deepEqual([await statusWith(registered), await statusWith()], [303, 303]);
    t.is(await statusWith(undefined, { 'Secure-Session-Skipped': 'server_error' }), 503);
    const named = { 'Sec-Secure-Session-Id': JSON.parse(registered.text).session_identifier };
    const asked = await browser.send('POST', path, named);
    t.is(await statusWith(await sign(asked.headers['secure-session-challenge'].split('"')[1], named)), 200);
  });

  // That release had no example for Traefik.
  if (name === 'Traefik') continue;
  const release = RELEASES.find(({ version }) => version === '1.5');
  test(
    'the configuration of release 1.5 lets no cross-site write or WebSocket through',
    async (t) => {
      const config = String(
        execFileSync('git', ['show', `${release.commit}:${EXAMPLES[name]}`], { cwd: ROOT }),
      );
      const { browser } = await loggedIn(t, name, { ...afterTls, config });
      const own = { Origin: browser.origin, 'Sec-Fetch-Site': 'same-origin' };
      t.is((await browser.send('POST', '/orders', own)).status, 200);
      t.is((await browser.get('/orders', LINK)).status, 200);
      for (const from of FROM_OTHER) {
        t.is((await browser.send('POST', '/orders', from)).status, 403);
        t.regex(await browser.greeting(from), /403/);
      }
      // Its nginx passes on a client's X-Forwarded-Method, which a page can send only after a preflight.
      const asking = {
        'Access-Control-Request-Method': 'POST',
        'Access-Control-Request-Headers': 'x-forwarded-method',
      };
      t.is((await browser.send('OPTIONS', '/orders', { Origin: OTHER, Cookie: '', ...asking })).status, 401);
    },
    isInHistory(release),
    'the git history',
  );
}
