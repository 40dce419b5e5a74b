// The example configurations, in the real proxies.
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { SERVICE_KEY } from '../support/app.js';
import { startBehind, startInFront } from '../support/behind-proxy.js';
import { claimsOf, listen } from '../support/http.js';
import { read } from '../support/manual.js';
import { PROXIES } from '../support/proxies.js';
import { rawRequest, startServiceApp } from '../support/service-app.js';

/** Spellings of the staff's pages that every proxy must take for them. */
const STAFF_PATHS = ['/staff', '/STAFF/rota', '/%73taff/', '/staff?role=guest', '/staff.json', '/staff;a=b'];

const LONG_ROLES = Array.from({ length: 22 }, (_, n) => `${n}${'x'.repeat(250)}`);

for (const name of ['nginx', 'Caddy']) {
  const test = (title, run) => PROXIES[name].test(`${name}: ${title}`, run);

  const behindProxy = (t, options) => startBehind(t, name, options);

  test('the login page is open, and a client cannot name a user there', async (t) => {
    const { front } = await behindProxy(t);
    const { status, body } = await front.get('/login.html', undefined, {
      headers: { 'X-Auth-Subject': 'admin' },
    });
    t.deepEqual([status, body.headers['x-auth-subject']], [200, undefined]);
    t.is((await front.get('/login.html/more')).status, 401);
  });

  test('the app slides and is revoked', async (t) => {
    const { front, api, clock } = await behindProxy(t);
    const { access_token } = await front.register();

    const fresh = await front.post('/orders?role=x', { item: 1 }, { token: access_token });
    t.like(fresh, { status: 200, renewal: null, body: { url: '/orders?role=x', body: '{"item":1}' } });
    t.is(fresh.body.headers['x-auth-subject'], claimsOf(access_token).sub);
    t.is(fresh.headers.get('Cache-Control'), 'public, max-age=600');
    t.is(fresh.headers.get('Vary'), 'Authorization');

    let token = access_token;
    for (const [wait, path, status] of [
      ['15m', '/orders', 200],
      ['30m', '/broken', 500],
      ['30m', '/staff', 403],
      ['30m', '/auth/me', 200],
    ]) {
      clock.advance(wait);
      const { headers, renewal, ...answer } = await front.get(path, token);
      t.is(answer.status, status);
      t.is(claimsOf(renewal).exp, clock() / 1000 + 1200);
      t.is(headers.get('Cache-Control'), 'no-store');
      t.regex(headers.get('Access-Control-Expose-Headers'), /ReToken/);
      token = renewal;
    }

    const expired = await front.get('/orders', access_token);
    t.deepEqual([expired.status, expired.headers.get('Token-Expired')], [401, 'true']);

    t.is((await front.get('/orders', token)).status, 200);
    await api.post('/admin/revoke', { user: 'demo' }, { token: SERVICE_KEY });
    const revoked = await front.get('/orders', token);
    t.deepEqual([revoked.status, revoked.headers.get('Token-Expired')], [401, null]);
    t.regex(
      revoked.headers.get('WWW-Authenticate'),
      /^Bearer realm="retoken", error="invalid_token".*revoked/,
    );
  });

  test('a client cannot name its own subject or roles, nor pass as a preflight', async (t) => {
    const origin = 'https://app.example.com';
    const { front, tokenFor } = await behindProxy(t, { corsOrigins: origin });
    const headers = { 'X-Auth-Subject': 'root', 'X-Auth-Roles': 'root', X_Auth_Roles: 'root' };
    const { body } = await front.get('/orders', await tokenFor(), { headers });
    t.deepEqual(
      Object.entries(body.headers).filter(([name, value]) => /^x.auth/.test(name) && value !== ''),
      [['x-auth-subject', 'user-1']],
    );

    const preflight = { ...headers, Origin: origin, 'Access-Control-Request-Method': 'GET' };
    t.is((await front.send('OPTIONS', '/orders', { headers: preflight })).status, 401);
    t.is((await front.get('/admin/users', SERVICE_KEY)).status, 401);
  });

  test('a location for one role admits no other, however its path is spelt', async (t) => {
    const { front, tokenFor } = await behindProxy(t);
    t.is((await front.get('/staff/rota', await tokenFor({ roles: ['staff'] }))).status, 200);

    const token = await tokenFor({ roles: ['guest'] });
    const get = (path) =>
      rawRequest(
        front.url,
        `GET ${path} HTTP/1.0`,
        `Host: ${new URL(front.url).host}`,
        `Authorization: Bearer ${token}`,
      );
    for (const path of STAFF_PATHS) {
      const { status, head } = await get(path);
      t.is(status, 403, path);
      t.regex(head, /^WWW-Authenticate: .*insufficient_scope/im);
    }
    for (const path of ['/x/..;/staff', '/;a/staff', '/x\\..\\staff'])
      t.is((await get(path)).status, 400, path);
    t.is((await get('/staffing')).status, 200);

    // nginx passes on the path that it has matched. Caddy cannot, and refuses these.
    for (const [path, resolved] of [
      ['//staff', 403],
      ['/auth/../staff', 403],
      ['/staff/../orders?a=b', '/orders?a=b'],
      ['/staff%2F%2e.%2Forders%0A', '/orders%0A'],
      ['//host/staff', '/host/staff'],
    ]) {
      const { status, body } = await get(path);
      t.is(status === 200 ? JSON.parse(body).url : status, name === 'nginx' ? resolved : 400, path);
    }
  });

  test('uploads, encoded slashes and repeated headers pass as they are', async (t) => {
    const { front, tokenFor } = await behindProxy(t);
    const token = await tokenFor();
    const upload = await front.send('PUT', '/files/a%2Fb%20c?d=%2F..%2F', {
      token,
      body: 'x'.repeat(2_000_000),
    });
    t.deepEqual([upload.body.url, upload.body.body.length], ['/files/a%2Fb%20c?d=%2F..%2F', 2_000_000]);
    t.is(upload.headers.get('Cache-Control'), 'public, max-age=600');
  });

  test('a WebSocket opens with a token, and not without', async (t) => {
    const { front, tokenFor } = await behindProxy(t);
    const token = await tokenFor();
    function greetingAt(query, headers) {
      const socket = new WebSocket(`${front.url}/live${query}`, { headers });
      t.teardown(() => socket.terminate());
      return once(socket, 'message').then(
        ([data]) => String(data),
        ({ message }) => message,
      );
    }
    t.is(await greetingAt('', { Authorization: `Bearer ${token}` }), 'user-1');
    t.is(await greetingAt(`?a=b&access_token=${token}`), 'user-1');
    t.regex(await greetingAt(''), /401/);
    t.is((await front.get(`/orders?access_token=${token}`)).status, 401);
  });

  test('80 Cyrillic roles reach an app that allows headers as long as the example says', async (t) => {
    const { front, clock, tokenFor } = await behindProxy(t);
    const roles = Array.from({ length: 80 }, (_, n) => `${'ж'.repeat(32)}${n}`);
    const token = await tokenFor({ roles });
    clock.advance('15m');
    const { body, renewal } = await front.get('/orders', token);
    t.deepEqual(body.headers['x-auth-roles'].split(',').map(decodeURIComponent), roles);
    t.truthy(renewal);
  });

  test('a token of the greatest size passes and is renewed', async (t) => {
    const { front, clock, tokenFor } = await behindProxy(t);
    const token = await tokenFor({ roles: LONG_ROLES });
    t.true(token.length > 7800);
    clock.advance('15m');
    const { status, renewal } = await front.get('/orders', token);
    t.is(status, 200);
    t.is(renewal.length, token.length);
  });

  test("any host name is guarded, and the app's own X-Auth… headers pass", async (t) => {
    const { front, tokenFor } = await behindProxy(t);
    t.is((await rawRequest(front.url, 'GET /staff HTTP/1.1', 'Host: localhost')).status, 401);
    const { body } = await front.get('/orders', await tokenFor(), { headers: { 'X-Author': 'a' } });
    t.is(body.headers['x-author'], 'a');
  });

  test('an outage of the database, or of Retoken itself, is 503 and not 500 or 401', async (t) => {
    const { front, auth, tokenFor } = await behindProxy(t, { staleLimit: 0 });
    const token = await tokenFor();
    await auth.close();
    const gone = await listen(t, (request) => request.destroy());

    for (const proxy of [front, await startInFront(t, name, gone.url)]) {
      const answer = await proxy.post('/orders', {}, { token });
      t.like(answer, { status: 503, error: 'unavailable' });
      t.is(answer.headers.get('Retry-After'), '1');
      t.like(await proxy.post('/auth/login', { username: 'demo', password: 'any' }), {
        status: 503,
        error: 'unavailable',
      });
    }
  });
}

PROXIES.nginx.test("the compose file's nginx renews a token of the greatest size", async (t) => {
  const { api, auth, clock } = await startServiceApp(t);
  const [block] = /^ {6}server \{[^]*?^ {6}\}/m.exec(read('compose.yaml'));
  const front = await PROXIES.nginx.start(t, (address) =>
    block
      .replaceAll('$$', '$')
      .replace('listen 80', `listen ${address}`)
      .replace(/resolver .*/, '')
      .replace('http://retoken:3000', api.url),
  );
  const { access_token } = await auth.issue({ subject: 'user-1', roles: LONG_ROLES });
  clock.advance('15m');
  t.is((await front.me(access_token)).renewal?.length, access_token.length);
});

PROXIES.Traefik.test('Traefik: a user logs in, slides through the app, and is revoked', async (t) => {
  const { front, api, auth, clock } = await startBehind(t, 'Traefik');
  const { access_token } = await front.register();
  const headers = { ReToken: 'from the client' };
  t.like((await front.post('/orders?role=x', { item: 1 }, { token: access_token, headers })).body, {
    url: '/orders?role=x',
    body: '{"item":1}',
    headers: { 'x-auth-subject': claimsOf(access_token).sub, retoken: undefined },
  });

  clock.advance('15m');
  const { retoken } = (await front.get('/orders', access_token)).body.headers;
  t.is(claimsOf(retoken).exp, clock() / 1000 + 1200);
  await api.post('/admin/revoke', { user: 'demo' }, { token: SERVICE_KEY });
  t.like(await front.get('/orders', retoken), { status: 401, error: 'token_revoked' });
  t.is((await front.get('/admin/users', SERVICE_KEY)).status, 401);

  const other = await front.login();
  await auth.close();
  t.like(await front.get('/orders', other.access_token), { status: 503, error: 'unavailable' });
});

PROXIES.Traefik.test('Traefik: no spelling of a header lets a client name its own roles', async (t) => {
  const { front, tokenFor } = await startBehind(t, 'Traefik');
  const token = await tokenFor();
  for (const name of ['X-Auth-Roles', 'X_Auth_Roles', 'x-auth_roles', 'X-Auth-Subject', 'X_Auth-Subject']) {
    for (const path of ['/orders', '/login.html']) {
      const { body } = await front.get(path, token, { headers: { [name]: 'staff' } });
      t.notRegex(JSON.stringify(body), /staff/, `${name} at ${path}`);
    }
  }
  t.is((await front.get('/login.html/more')).status, 401);
});

PROXIES.Traefik.test(
  'Traefik: a router for one role admits no other, however its path is spelt',
  async (t) => {
    const { front, tokenFor } = await startBehind(t, 'Traefik');
    t.is((await front.get('/staff/rota', await tokenFor({ roles: ['staff'] }))).status, 200);
    const token = await tokenFor({ roles: ['guest'] });
    for (const [status, ...paths] of [
      [403, ...STAFF_PATHS, '/staff%2Frota'],
      [403, '//staff', '/auth/../staff', '/auth/%2e%2e/staff'],
      [
        400,
        '/x/..;/staff',
        '/;a/staff',
        '/x\\..\\staff',
        '/x%2F..%2Fstaff',
        '/%2Fstaff',
        '/auth/..%2Fadmin/users',
      ],
      [200, '/staffing', '/files/a%2Fb%20c?d=%2F..%2F'],
    ]) {
      for (const path of paths) {
        const answer = await rawRequest(
          front.url,
          `GET ${path} HTTP/1.0`,
          'Host: app',
          `Authorization: Bearer ${token}`,
        );
        t.is(answer.status, status, path);
      }
    }
  },
);
