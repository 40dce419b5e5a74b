// One suite for every framework, over real HTTP.
import ava from 'ava';
import jwt from 'jsonwebtoken';
import { RetokenError } from 'retoken';
import { createVerifier } from 'retoken/verifier';
import { createClock, SERVICE_KEY, startApp, VERIFIER_KEY } from '../support/app.js';
import { asParts, cookieIn, requestWith } from '../support/cookies.js';
import { claimsOf, listen, PASSWORD } from '../support/http.js';
import { SHARED_SECRET } from '../support/issuers.js';
import { boundHeaders, holderAt } from '../support/proofs.js';
import { IS_QUICK } from '../support/quick.js';
import { rawRequest } from '../support/service-app.js';
import { verifierFor } from '../support/verifiers.js';
import { loadHost } from './hosts.js';
import { forThisNode, ONE_OF_EACH, VERSIONS } from './versions.js';

const DEMO = { username: 'demo', password: PASSWORD };
const PREFLIGHT = { Origin: 'https://app.example.com', 'Access-Control-Request-Method': 'GET' };
const listIn = ({ headers }, name) => (headers.get(name) ?? '').split(', ').sort();

/** Spellings that differ from an open path in letter case, slashes, percent-encoding or dot segments. */
const SPELLINGS = [
  ...[
    '/public',
    '/public?x=/private',
    '/PUBLIC',
    '/Public/',
    '/public/',
    '/public//',
    '//public',
    '/publicity',
  ],
  ...[
    '/%70ublic',
    '/%2570ublic',
    '/public%2F',
    '/public%00',
    '/public%3Fx',
    '/public;a=b',
    '/public%',
    '/public\\',
  ],
  ...['/public#x', '/private#/public', '/private?/public', '/./public', '/public/.', '/x/../public'],
  ...['/public/../private', '/public/%2e%2e/private', '/public/..%2fprivate', '/public\\..\\private'],
  ...[
    '/products/7',
    '/PRODUCTS/7',
    '/products/7/',
    '/products/',
    '/products//7',
    '/products/7/edit',
    '/products/%37',
  ],
  ...[
    '/products/a%2Fb',
    '/products/a\\b',
    '/products/.',
    '/products/%2e',
    '/products/..',
    '/products/%2E%2E',
  ],
  ...['/products/7;/edit', '/products/;7', '/products/#7', '/products/caf%C3%A9', '/products/%ff'],
  ...['http://public/private', 'http://localhost/public', '//products/7', '/\\products/7'],
];
/**
 * These an app must open if its router takes them for an open path. For the others a refusal is right too:
 * Fastify, for one, takes `/products/` for a product with an empty id.
 */
const isUsual = (path) => /^\/[\w/%?=]*$/.test(path) && !/^\/\/|%2e|%2f|%ff|^\/products\/$/i.test(path);

const HOSTS = await Promise.all((IS_QUICK ? ONE_OF_EACH : forThisNode(Object.keys(VERSIONS))).map(loadHost));

for (const { name, listenerOf, isNative } of HOSTS) {
  const test = (title, run) => ava.serial(`${name}: ${title}`, run);

  async function start(t, plan = {}, options = {}) {
    const started = await startApp(t, options);
    const tokenFor = async (user) => (await started.auth.issue({ subject: 'user-1', ...user })).access_token;
    const api = await listen(t, await listenerOf(started.auth, plan));
    return { ...started, api, tokenFor, token: await tokenFor() };
  }

  for (const parsesFirst of [false, true]) {
    test(`the routes work ${parsesFirst ? 'after' : 'before'} the body parser`, async (t) => {
      const { api, rows } = await start(t, { parsesFirst });
      const first = await api.register();
      t.like(await api.me(first.access_token), { status: 200, body: { name: 'demo' } });
      t.is((await api.send('HEAD', '/auth/me', { token: first.access_token })).status, 200);
      const form = { grant_type: 'refresh_token', refresh_token: first.refresh_token };
      const { body: pair, headers } = await api.send('POST', '/oauth/token', { form });
      t.is(headers.get('Cache-Control'), 'no-store');
      t.regex((await api.get('/retoken.js')).body, /createClient/);
      t.is((await api.get('/admin/sessions?user=demo&limit=1', SERVICE_KEY)).body.items[0].ip, '127.0.0.1');

      t.like(await api.post('/auth/login', { ...DEMO, password: 'wrong' }), {
        status: 401,
        error: 'invalid_credentials',
      });
      t.like(await api.post('/auth/login', { username: 'x'.repeat(70_000) }), {
        status: 413,
        error: 'payload_too_large',
      });
      t.like(await api.get('/auth/login'), { status: 405, error: 'method_not_allowed' });
      t.like((await api.post('/orders', { item: 1 }, { token: pair.access_token })).body, {
        handler: 'other',
      });

      await api.login();
      t.is(
        (await api.post('/auth/invalidate', { access_token: pair.access_token, scope: 'all' })).status,
        204,
      );
      t.is((await api.get('/orders', pair.access_token)).error, 'token_revoked');
      t.is((await rows('sessions')).length, 1);
    });
  }

  test("a body that is not JSON gets Retoken's own error, and the app's parser still gets its own", async (t) => {
    const { api, token } = await start(t);
    const headers = { 'Content-Type': 'application/json' };
    t.like(await api.send('POST', '/auth/login', { body: '{"user', headers }), {
      status: 400,
      error: 'invalid_request',
    });
    t.deepEqual((await api.post('/orders', { item: 1 }, { token })).body.body, { item: 1 });
  });

  test("under a sub-path, the cookie's path and the discovery URLs include it", async (t) => {
    const { api } = await start(t, { at: '/api', routes: { prefix: '/v1', docs: true } });
    const asking = { 'Retoken-Storage': 'cookie' };
    const { headers } = await api.post(
      '/api/v1/auth/register',
      { ...DEMO, storage_key: 'app' },
      { headers: asking },
    );
    const cookies = headers.getSetCookie();
    t.deepEqual(
      cookies.map((line) => /Path=([^;]*)/.exec(line)[1]),
      Array(2).fill('/api/v1/auth'),
    );
    const cookie = cookies.map((line) => line.split(';')[0]).join('; ');
    t.is(
      (await api.post('/api/v1/auth/refresh', { storage_key: 'app' }, { headers: { ...asking, cookie } }))
        .status,
      200,
    );

    const { body } = await api.get('/api/v1/.well-known/openid-configuration?x=1');
    t.is(body.token_endpoint, `${api.url}/api/v1/oauth/token`);
    t.regex((await api.get('/api/v1/docs')).body, /swagger-ui/);
    t.is(
      (await api.get('/api/v1/docs/swagger-ui.css')).headers.get('Content-Type'),
      'text/css; charset=utf-8',
    );
    t.is((await api.post('/auth/login', DEMO)).error, 'token_missing');
  });

  test('a renewal reaches the client from a handler that throws, streams or allows caching', async (t) => {
    const { api, clock, token } = await start(t);
    const fresh = await api.get('/caches', token);
    t.like(fresh, { status: 200, renewal: null, body: { user: 'user-1' } });
    t.is(fresh.headers.get('Cache-Control'), 'public, max-age=600');
    t.deepEqual(listIn(fresh, 'Vary'), ['Accept-Language', 'Authorization']);

    clock.advance('15m');
    const answers = {};
    for (const [path, status] of Object.entries({
      '/throws': 500,
      '/streams': 200,
      '/caches': 200,
      '/auth/me': 200,
    })) {
      const answer = (answers[path] = await api.get(path, token));
      t.is(answer.status, status, path);
      t.is(claimsOf(answer.renewal).exp, clock() / 1000 + 1200);
      t.is(answer.headers.get('Cache-Control'), 'no-store', path);
      t.true(listIn(answer, 'Access-Control-Expose-Headers').includes('ReToken'), path);
    }
    t.is(answers['/streams'].body, 'one two');
    t.is(answers['/caches'].headers.get('CDN-Cache-Control'), null);
    t.deepEqual(listIn(answers['/caches'], 'Access-Control-Expose-Headers'), ['ReToken', 'X-Total']);
  });

  test('a token in grace is renewed, and one past it is refused', async (t) => {
    const { api, clock, token } = await start(t);
    clock.advance('50m');
    const { status, renewal } = await api.get('/orders', token);
    t.is(status, 200);
    t.like(await api.get('/orders', renewal), { status: 200, renewal: null });
    clock.advance('40m');
    const late = await api.get('/orders', token);
    t.like(late, { status: 401, error: 'token_expired', renewal: null });
    t.is(late.headers.get('Token-Expired'), 'true');
  });

  test('each refusal has its status, its body and its challenge', async (t) => {
    const { api, auth, clock, token, tokenFor } = await start(t, {
      require: { role: 'staff', has: ['desk'] },
    });
    const revoked = await tokenFor();
    await auth.revoke({ token: revoked });
    for (const [sent, status, error, challenge] of [
      [undefined, 401, 'token_missing', /^Bearer realm="retoken"$/],
      ['rubbish', 401, 'token_malformed', /error="invalid_token"/],
      [await tokenFor({ audience: 'billing' }), 401, 'token_invalid', /error="invalid_token"/],
      [revoked, 401, 'token_revoked', /error="invalid_token"/],
      [token, 403, 'forbidden', /error="insufficient_scope"/],
      [await tokenFor({ roles: ['staff'] }), 403, 'forbidden', /error="insufficient_scope".*desk/],
    ]) {
      const answer = await api.get('/staff', sent);
      t.like(answer, { status, error });
      t.regex(answer.headers.get('WWW-Authenticate'), challenge);
      t.deepEqual(
        [answer.headers.get('Cache-Control'), answer.headers.get('Vary')],
        ['no-store', 'Authorization'],
      );
    }
    t.is(
      (await api.get('/staff', await tokenFor({ roles: ['staff'], claims: { desk: 0 } }))).body.handler,
      'staff',
    );

    clock.advance('15m');
    const renewed = await api.get('/staff', token);
    t.deepEqual([renewed.status, typeof renewed.renewal], [403, 'string']);
    t.deepEqual(listIn(renewed, 'Access-Control-Expose-Headers'), ['ReToken', 'WWW-Authenticate']);
  });

  test('with optional, a stale token is ignored, and require() still tells why', async (t) => {
    const { api, clock, token } = await start(t, { protect: { optional: true }, require: { role: 'staff' } });
    t.like(await api.get('/orders'), { status: 200, body: { user: undefined } });
    clock.advance('2h');
    const ignored = await api.get('/caches', token);
    t.like(ignored, { status: 200, body: { user: undefined } });
    t.deepEqual(
      ['Token-Ignored', 'Cache-Control'].map((each) => ignored.headers.get(each)),
      ['token_expired', 'no-store'],
    );
    t.is((await api.get('/staff', token)).error, 'token_expired');
  });

  for (const otherRules of [false, true]) {
    test(`except opens a spelling only if the router takes it for an open path${otherRules ? ', under other rules' : ''}`, async (t) => {
      const { api, token } = await start(t, {
        otherRules,
        protect: { except: ['/public', 'GET /products/:id'] },
      });
      async function handlerOf(path, ...headers) {
        const { status, body } = await rawRequest(
          api.url,
          `GET ${path} HTTP/1.0`,
          'Host: localhost',
          ...headers,
        );
        return status === 200 ? JSON.parse(body).handler : status;
      }
      for (const path of SPELLINGS) {
        const [routed, guest] = [
          await handlerOf(path, `Authorization: Bearer ${token}`),
          await handlerOf(path),
        ];
        if (routed === 'public' && isUsual(path)) t.is(guest, 'public', path);
        else t.true(guest === 'public' || guest === 400 || guest === 401, `${path} reached ${guest}`);
      }
      t.is((await api.send('HEAD', '/products/7')).status, 200);
      t.is((await api.send('DELETE', '/products/7')).status, 401);
      t.is((await api.get('/public', token)).body.user, 'user-1');
    });
  }

  test('a preflight gets 204 and reaches no handler, and the routes answer theirs', async (t) => {
    const { api } = await start(t, {}, { corsOrigins: PREFLIGHT.Origin });
    t.like(await api.send('OPTIONS', '/orders', { headers: PREFLIGHT }), { status: 204, body: '' });
    t.is((await api.send('OPTIONS', '/orders')).status, 401);
    t.is((await api.send('DELETE', '/orders', { headers: PREFLIGHT })).status, 401);
    const { status, headers } = await api.send('OPTIONS', '/auth/refresh', { headers: PREFLIGHT });
    t.deepEqual([status, headers.get('Access-Control-Allow-Origin')], [204, PREFLIGHT.Origin]);
  });

  test('an outage is 503, also where no token is needed', async (t) => {
    const { api, auth, token } = await start(t, { protect: { except: '/public' } }, { staleLimit: 0 });
    await auth.close();
    for (const answer of [
      await api.get('/orders', token),
      await api.get('/public', token),
      await api.post('/auth/login', DEMO),
    ]) {
      t.like(answer, { status: 503, error: 'unavailable' });
      t.is(answer.headers.get('Retry-After'), '1');
    }
  });

  test("hooks and policies get the framework's own request", async (t) => {
    const seen = {};
    const noting =
      (hook, result) =>
      (...args) => ((seen[hook] ??= []).push(isNative(args.at(-1))), result);
    const { api, token } = await start(
      t,
      { protect: { except: noting('except', false) }, require: { policy: 'never' } },
      {
        getToken: noting('getToken'),
        onVerified: noting('onVerified'),
        onRejected: noting('onRejected'),
        errorBody: noting('errorBody', { mine: true }),
        policies: { never: noting('policy', false) },
      },
    );
    t.like(await api.get('/staff', token), { status: 403, body: { mine: true } });
    t.like(await api.get('/orders'), { status: 401, body: { mine: true } });
    t.is((await api.me(token)).status, 200);
    t.deepEqual(seen, {
      getToken: [true, true, true],
      onVerified: [true, true],
      policy: [true],
      onRejected: [true, true],
      errorBody: [true, true],
      except: [true],
    });
  });

  test('a hook that throws lets nobody in, whatever it throws', async (t) => {
    let thrown;
    const { api, token } = await start(t, {}, { onVerified: () => Promise.reject(thrown) });
    for (thrown of [new Error('on purpose'), 'route', false])
      t.is((await api.get('/orders', token)).status, 500, String(thrown));
    thrown = new RetokenError('token_revoked', 'No.');
    t.is((await api.get('/orders', token)).error, 'token_revoked');
  });

  test('a verifier takes the place of auth', async (t) => {
    const trust = { issuer: 'partner', audience: 'api', secret: SHARED_SECRET };
    const verifier = await createVerifier({ trust, ambientUser: true });
    const api = await listen(t, await listenerOf(verifier, {}));
    const token = jwt.sign({ sub: 'user-2' }, SHARED_SECRET, {
      issuer: 'partner',
      audience: 'api',
      expiresIn: 600,
    });
    const ambient = name === 'node:http' ? undefined : 'user-2';
    t.like((await api.get('/orders', token)).body, { user: 'user-2', ambient });
    t.is((await api.post('/auth/login', DEMO)).error, 'token_missing');
  });

  test('a verifier follows a service that is mounted under a prefix', async (t) => {
    const clock = createClock(Date.now() - 16 * 60_000);
    const { auth } = await startApp(t, { verifierKey: VERIFIER_KEY }, { clock });
    const service = await listen(t, await listenerOf(auth, { at: '/api', parsesFirst: true }));
    const { access_token } = await auth.issue({ subject: 'user-1' });
    clock.advance('16m');
    const api = await listen(t, await listenerOf(await verifierFor(t, `${service.url}/api/`), {}));

    const { body, renewal } = await api.get('/orders', access_token);
    t.is(body.user, 'user-1');
    t.like(await api.get('/orders', renewal), { status: 200, renewal: null });
    await auth.revoke({ subject: 'user-1' });
    t.is((await api.get('/orders', renewal)).error, 'token_revoked');
  });

  const COOKIE_ON = { sessionCookie: 'on' };
  const cookieFor = async (auth, user) =>
    cookieIn(await auth.cookies.issue({ subject: 'user-1', ...user }, requestWith()));

  for (const parsesFirst of [false, true]) {
    test(`the forms log in and out ${parsesFirst ? 'after' : 'before'} the body parser`, async (t) => {
      const { api, clock } = await start(
        t,
        { parsesFirst, at: '/api', require: { maxAge: '5m' } },
        COOKIE_ON,
      );
      const post = (route, form, Cookie = '') =>
        api.send('POST', `/api/auth/form/${route}`, { form, headers: { Cookie, Origin: api.url } });
      const get = (path, Cookie) => api.get(path, undefined, { headers: { Cookie } });

      const failed = await post('login', { ...DEMO, next: '/orders', back: '/login' });
      t.is(failed.headers.get('Location'), `${api.url}/login?error=invalid_credentials&next=%2Forders`);
      const registered = await post('register', { ...DEMO, next: '/orders?page=2' });
      t.deepEqual([registered.status, registered.headers.get('Location')], [303, `${api.url}/orders?page=2`]);
      t.regex(cookieIn(registered), /^retoken_session=/);
      const inParts = await api.send('POST', '/api/auth/form/login', {
        body: asParts({ ...DEMO, next: '/a' }),
      });
      t.is(inParts.headers.get('Location'), `${api.url}/a`);

      clock.advance('2h');
      t.is((await get('/staff', cookieIn(registered))).error, 'insufficient_user_authentication');
      const cookie = cookieIn(await post('reauthenticate', DEMO, cookieIn(registered)));
      t.is((await get('/staff', cookie)).body.handler, 'staff');
      t.is((await get('/api/auth/check', cookie)).status, 204);
      t.is(cookieIn(await post('logout', {}, cookie)), 'retoken_session=');
      t.is((await get('/orders', cookie)).error, 'token_revoked');
    });
  }

  test("a cookie's responses vary with it, are not stored unless the handler says so, and set nothing", async (t) => {
    const { api, auth, clock } = await start(t, {}, COOKIE_ON);
    const headers = { Cookie: await cookieFor(auth) };
    for (const path of ['/orders', '/streams', '/throws', '/caches']) {
      clock.advance('15m');
      const answer = await api.get(path, undefined, { headers });
      t.is(answer.status, path === '/throws' ? 500 : 200);
      t.true(listIn(answer, 'Vary').includes('Cookie'), path);
      t.is(
        answer.headers.get('Cache-Control'),
        path === '/caches' ? 'public, max-age=600' : 'no-store',
        path,
      );
      t.deepEqual([answer.renewal, cookieIn(answer)], [null, undefined]);
    }
  });

  test("a write from another site is refused, and on an open route is a guest's", async (t) => {
    const { api, auth } = await start(t, { protect: { except: '/comments' } }, COOKIE_ON);
    const Cookie = await cookieFor(auth);
    const send = (method, path, Origin) => api.send(method, path, { headers: { Cookie, Origin } });
    t.like(await send('POST', '/orders', 'https://other.test'), { status: 403, error: 'cross_site' });
    t.like(await send('POST', '/comments', 'https://other.test'), { status: 200, body: { user: undefined } });
    t.is((await send('POST', '/orders', api.url)).body.user, 'user-1');
    t.is((await send('GET', '/orders', 'https://other.test')).body.user, 'user-1');
  });

  test('a browser is sent to the login page, or to give the password again', async (t) => {
    const require = { maxAge: '5m', reauthenticateUrl: '/again' };
    const { api, auth, clock } = await start(t, { protect: { loginUrl: '/login' }, require }, COOKIE_ON);
    const Cookie = await cookieFor(auth);
    clock.advance('6m');
    const visit = async (headers) => {
      const answer = await api.get('/staff?a=b', undefined, { headers: { Accept: 'text/html', ...headers } });
      return [answer.status, answer.headers.get('Location'), answer.headers.get('Cache-Control')];
    };
    t.deepEqual(await visit(), [303, '/login?next=%2Fstaff%3Fa%3Db', 'no-store']);
    t.deepEqual(await visit({ Cookie }), [303, '/again?next=%2Fstaff%3Fa%3Db', 'no-store']);
    t.deepEqual(await visit({ Accept: '*/*' }), [401, null, 'no-store']);
  });

  test('a verifier takes the cookie, and refuses it at once after a logout', async (t) => {
    const { auth, api: service } = await start(t, {}, { ...COOKIE_ON, verifierKey: VERIFIER_KEY });
    const api = await listen(t, await listenerOf(await verifierFor(t, service.url, COOKIE_ON), {}));
    const headers = { Cookie: await cookieFor(auth) };
    t.is((await api.get('/orders', undefined, { headers })).body.user, 'user-1');
    await service.send('POST', '/auth/form/logout', { headers });
    t.is((await api.get('/orders', undefined, { headers })).error, 'token_revoked');
  });

  test('a bound token works with its proof, once, at routes that are mounted below a path too', async (t) => {
    const started = await start(t, { at: '/api' }, { dpop: 'on' });
    const { api, clock } = started;
    const holder = holderAt(started);
    const pair = (await holder.ask('/api/auth/register', DEMO)).body;
    const token = pair.access_token;
    t.is((await holder.get('/api/auth/me', token)).body.name, 'demo');
    t.is((await holder.get('/api/auth/me', token, { url: `${api.url}/auth/me` })).status, 401);

    clock.advance('15m');
    const headers = boundHeaders(token, holder.proof('POST', '/orders', { token }));
    const done = await api.post('/orders?a=b', { item: 1 }, { headers });
    t.like(done, { status: 200, body: { user: claimsOf(token).sub, body: { item: 1 } } });
    t.is((await holder.get('/staff', done.renewal)).body.handler, 'staff');
    t.like(await api.post('/orders', {}, { headers }), { error: 'invalid_dpop_proof', renewal: null });
    t.like(await api.get('/orders', token), { error: 'token_invalid', renewal: null });

    const refresh = (nonce) =>
      holder.ask('/api/auth/refresh', { refresh_token: pair.refresh_token }, { nonce });
    t.is((await refresh((await refresh()).headers.get('DPoP-Nonce'))).body.token_type, 'DPoP');
  });
}
