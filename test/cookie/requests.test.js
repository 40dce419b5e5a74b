// Which cookie of a request counts, and which requests it signs in.
import test from 'ava';
import fc from 'fast-check';
import { startApp } from '../support/app.js';
import { cookieIn, countLookUps, requestWith, startCookieApp, valueOf } from '../support/cookies.js';
import { PASSWORD } from '../support/http.js';
import { logOf } from '../support/logs.js';

const codeOf = async (verdict) => (await verdict).error?.code ?? 'ok';
const USER = { subject: 'user-1' };

test('with the defaults there is no cookie, no form route and no new header', async (t) => {
  const on = await startCookieApp(t);
  const headers = { Cookie: await on.signIn() };
  const { api, auth } = await on.another({ sessionCookie: undefined });
  t.is((await api.get('/', undefined, { headers })).error, 'token_missing');
  const { access_token: token } = await auth.issue(USER);
  const answer = await api.post('/auth/form/login', {}, { token });
  t.like(answer.body, { sub: 'user-1' });
  t.deepEqual([answer.headers.get('Vary'), answer.headers.get('Cache-Control')], ['Authorization', null]);
  await t.throwsAsync(auth.cookies.issue(USER, requestWith()), { message: /Set sessionCookie: 'on'/ });
  t.is((await auth.sessions()).items.length, 2);
});

test('only plain loopback gets a cookie with no __Host- and no Secure, and only there is that taken', async (t) => {
  const app = await startCookieApp(t);
  const [proxied, named] = [
    await app.another({ trustProxy: 1 }),
    await app.another({ publicOrigins: 'https://app.example' }),
  ];
  const value = valueOf(await app.signIn());
  const over = (url) => (cookie) => new Request(url, { method: 'POST', headers: cookie ? { cookie } : {} });
  const by = (headers) => (cookie) => requestWith(cookie, headers);
  const cases = [
    ...['localhost:3000', '127.0.0.1', '[::1]:80', 'app.localhost'].map((host) => [app, by({ host }), true]),
    ...['app.example', 'localhost.example', '127.0.0.1.example', '10.0.0.1', ''].map((host) => [
      app,
      by({ host }),
      false,
    ]),
    [app, over('http://localhost/'), true],
    [app, over('https://localhost/'), false],
    [app, (cookie) => ({ ...requestWith(cookie), socket: { encrypted: true } }), false],
    [app, by({ 'x-forwarded-proto': 'https' }), false],
    [app, by({ 'x-forwarded-host': 'app.example' }), false],
    [app, by({ host: 'app.example', 'x-forwarded-host': 'localhost' }), false],
    [proxied, by({ host: 'retoken:3000', 'x-forwarded-host': 'localhost:8080' }), true],
    [named, by({}), false],
  ];
  for (const [n, [{ auth }, request, isPlain]] of cases.entries()) {
    const set = new Headers((await auth.cookies.issue(USER, request())).headers).get('Set-Cookie');
    const [name, secure] = isPlain ? ['retoken_session', ''] : ['__Host-retoken_session', '; Secure'];
    t.is(
      set.replace(/=[^;]+/, ''),
      `${name}; Path=/; Max-Age=7776000; HttpOnly; SameSite=Lax${secure}`,
      `case ${n}`,
    );
    t.is(
      await codeOf(auth.check(request(`retoken_session=${value}`))),
      isPlain ? 'ok' : 'token_missing',
      `case ${n}`,
    );
    t.is(await codeOf(auth.check(request(`__Host-retoken_session=${value}`))), 'ok', `case ${n}`);
  }
});

test("behind a proxy that hides the site's name, the cookie is still Secure, and wins over a planted one", async (t) => {
  const { auth, signIn, ask } = await startCookieApp(t);
  const fromPage = { origin: 'https://app.example', 'sec-fetch-site': 'same-origin' };
  const real = cookieIn(await auth.cookies.issue(USER, requestWith(undefined, fromPage)));
  t.regex(real, /^__Host-/);
  t.is((await ask(`${await signIn({ subject: 'planter' })}; ${real}`)).sub, 'user-1');
  t.regex(cookieIn(await auth.cookies.issue(USER, requestWith(real))), /^__Host-/);
});

test('COOKIE_NAME replaces the name, and the cookie lasts as long as its session may', async (t) => {
  const { auth, another, clock } = await startCookieApp(t, { cookieName: 'sid' });
  const setBy = async (call) => new Headers((await call).headers).get('Set-Cookie');
  t.regex(
    await setBy(auth.cookies.issue(USER, new Headers({ Host: 'app.example' }))),
    /^__Host-sid=rc1\.\S{82};/,
  );
  t.regex(
    await setBy(auth.cookies.issue({ ...USER, remember: false }, requestWith())),
    /^sid=\S+ Path=\/; HttpOnly/,
  );
  const short = await setBy(auth.cookies.issue({ ...USER, sessionTtl: '1h' }, requestWith()));
  t.regex(short, /Max-Age=3600;/);
  clock.advance('10m');
  t.regex(await setBy(auth.cookies.reauthenticate(requestWith(short.split(';')[0]))), /Max-Age=3000;/);

  const prefixed = await another({ cookieName: '__Host-sid' });
  t.regex(await setBy(prefixed.auth.cookies.issue(USER, requestWith())), /^__Host-sid=.*; Secure$/);
  for (const cookieName of ['a b', 'a;Domain=x', '__Secure-sid', '__host-sid', ''])
    await t.throwsAsync(startApp(t, { cookieName }), {
      code: 'invalid_setting',
      message: /^cookieName must/,
    });
});

test('a bad cookie is refused with one look-up at most, and is not cleared', async (t) => {
  const { api, auth, parts, signIn, ask, clock } = await startCookieApp(t);
  const cookie = await signIn();
  const pair = await auth.issue(USER);
  const named = (value) => `retoken_session=${value}`;
  const cases = [
    [named('x'.repeat(15_000)), 'token_malformed', 0],
    [`${cookie}x`, 'token_malformed', 0],
    [`${cookie}; a=b; ${cookie}`, 'token_malformed', 0],
    [named(pair.access_token), 'token_malformed', 0],
    [named(pair.refresh_token), 'token_malformed', 0],
    [`x${cookie}; note=${cookie}; \u00a0${cookie}; ${cookie.toUpperCase()}`, 'token_missing', 0],
    [named(''), 'token_missing', 0],
    [named(pair.refresh_token.replace('rt1', 'rc1')), 'token_invalid', 1],
    [`${cookie.slice(0, -5)}AAAAA`, 'token_invalid', 1],
    [cookie.replace('.1.', '.2.'), 'token_invalid', 1],
    [cookie.replace(/\.[\da-f]{8}/, '.00000000'), 'token_revoked', 1],
  ];
  for (const [sent, error, wanted] of cases) {
    const lookUps = countLookUps(parts);
    for (let time = 1; time <= 2; time++) {
      const answer = await api.get('/', undefined, { headers: { Cookie: sent } });
      t.deepEqual(
        [answer.status, answer.error, answer.headers.get('Set-Cookie')],
        [401, error, null],
        sent.slice(0, 99),
      );
    }
    t.is(lookUps(), wanted, sent.slice(0, 99));
  }
  const lookUps = countLookUps(parts);
  clock.advance('31s');
  await ask(cases.at(-1)[0]);
  t.is(lookUps(), 1);
  t.is((await ask(`a=b;${cookie} ; retoken_session_old=1`)).sub, 'user-1');
});

test('among any other cookies, the one with the name is found', async (t) => {
  const { signIn, ask } = await startCookieApp(t);
  const cookie = await signIn();
  const piece = fc.constantFrom('retoken_session', '__Host-', 'a', '=', '"', ',', '%', ' ', valueOf(cookie));
  const other = fc
    .array(piece, { maxLength: 5 })
    .map((pieces) => pieces.join(''))
    .filter((text) => !/^ *(__Host-)?retoken_session=/.test(text));
  const property = fc.asyncProperty(fc.array(other), fc.array(other), async (before, after) => {
    t.is((await ask([...before, cookie, ...after].join('; '))).sub, 'user-1');
    t.is(await ask([...before, ...after].join('; ')), 'token_missing');
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

test('a token in the header wins, good or bad, and a cookie is no bearer token', async (t) => {
  const { api, auth, signIn } = await startCookieApp(t, { validators: () => ({ sub: 'anyone' }) });
  const headers = { Cookie: await signIn({ roles: ['retoken:admin'] }) };
  const { access_token } = await auth.issue({ subject: 'user-2' });
  const bearer = await api.post(
    '/',
    {},
    { token: access_token, headers: { ...headers, Origin: 'https://other.test' } },
  );
  t.deepEqual([bearer.body.sub, bearer.headers.get('Cache-Control')], ['user-2', null]);
  for (const token of [`${access_token}x`, valueOf(headers.Cookie)])
    t.is((await api.get('/', token, { headers })).status, 401);
  t.is(
    (await api.get('/', undefined, { headers: { ...headers, Authorization: 'Basic YTpi' } })).body.sub,
    'user-1',
  );
  t.is((await api.get('/admin/users', undefined, { headers })).error, 'token_missing');
});

test('a cookie is for the audience of its session', async (t) => {
  const { signIn, ask } = await startCookieApp(t);
  const cookie = await signIn({ audience: 'shop' });
  for (const state of ['unseen', 'held']) {
    t.is(await ask(cookie), 'token_invalid', state);
    t.is((await ask(cookie, { audience: 'shop' })).aud, 'shop');
  }
});

const [OWN, OTHER] = ['https://app.example', 'https://other.test'];
/** `[Origin, Sec-Fetch-Site, allowed]`, for a request to app.example. */
const SITES = [
  ['https://front.example', 'cross-site', true],
  ['https://www.example', 'same-site', true],
  [OWN, 'same-origin', true],
  ['null', 'same-origin', true],
  [undefined, 'none', true],
  ['https://blog.app.example', 'same-site', false],
  [OTHER, 'cross-site', false],
  [OWN, 'cross-site', false],
  [undefined, 'cross-site', false],
  [undefined, undefined, true],
  [OWN, undefined, true],
  ['http://app.example', undefined, true],
  [`${OWN}:8443`, undefined, false],
  [`${OWN}.other.test`, undefined, false],
  ['null', undefined, false],
  ['', undefined, false],
];

test('the cross-site rule covers writes, WebSockets and the four calls', async (t) => {
  const options = { corsOrigins: 'https://front.example', publicOrigins: 'https://www.example' };
  const { auth } = await startCookieApp(t, options);
  await auth.users.create({ username: 'demo', password: PASSWORD });
  const codeOfCall = (call) =>
    call.then(
      () => 'ok',
      ({ code }) => code,
    );

  for (const [origin, site, isAllowed] of SITES) {
    const cookie = cookieIn(await auth.cookies.issue(USER, requestWith()));
    const request = (method, more) =>
      requestWith(cookie, { host: 'app.example', origin, 'sec-fetch-site': site, ...more }, method);
    const outcomes = [
      ...(await Promise.all(
        ['POST', 'PUT', 'DELETE', 'CONNECT'].map((method) => codeOf(auth.check(request(method)))),
      )),
      await codeOf(auth.check(request('GET', { upgrade: 'WebSocket' }))),
      await codeOf(auth.check(request('GET', { 'sec-websocket-version': '13' }))),
      await codeOfCall(auth.cookies.reauthenticate(request('POST'))),
    ];
    for (const method of ['GET', 'HEAD', 'OPTIONS']) t.is(await codeOf(auth.check(request(method))), 'ok');
    t.is((await auth.check(request('POST'), { optional: true })).user?.sub, isAllowed ? 'user-1' : undefined);
    outcomes.push(
      await codeOfCall(auth.cookies.logout(request('GET'))),
      await codeOfCall(auth.cookies.login({ username: 'demo', password: PASSWORD }, request('GET'))),
      await codeOfCall(auth.cookies.issue(USER, request('POST'))),
    );
    t.deepEqual(new Set(outcomes), new Set([isAllowed ? 'ok' : 'cross_site']), `${origin} ${site}`);
  }
});

test("the request's host is a proxy's only under TRUST_PROXY, and TLS allows no plain origin", async (t) => {
  const direct = await startCookieApp(t);
  const proxied = await direct.another({ trustProxy: 1 });
  const cookie = `__Host-${await direct.signIn()}`;
  const from = ({ auth }, origin, host, protocol = 'https') =>
    codeOf(
      auth.check(requestWith(cookie, { origin, 'x-forwarded-host': host, 'x-forwarded-proto': protocol })),
    );
  t.is(await from(direct, OWN, 'app.example'), 'cross_site');
  t.is(await from(proxied, OWN, 'app.example:443'), 'ok');
  t.is(await from(proxied, OTHER, 'other.test, app.example'), 'cross_site');
  t.is(await from(proxied, 'http://app.example', 'app.example'), 'cross_site');
});

test('the app may vouch for a user who has followed a link from another site', async (t) => {
  const { auth } = await startCookieApp(t);
  const link = (cookie, origin) => requestWith(cookie, { 'sec-fetch-site': 'cross-site', origin }, 'GET');
  const cookie = cookieIn(await auth.cookies.issue(USER, link()));
  t.truthy(cookieIn(await auth.cookies.reauthenticate(link(cookie))));
  await t.throwsAsync(auth.cookies.reauthenticate(link(cookie), { password: 'any' }), { code: 'cross_site' });
  await t.throwsAsync(auth.cookies.issue(USER, new Headers(link(cookie, OTHER).headers)), {
    code: 'cross_site',
  });
});

test('check takes Headers as a GET with no path, and the calls name what is no request', async (t) => {
  const { auth, signIn } = await startCookieApp(t);
  const verdict = await auth.check(new Headers({ Cookie: `__Host-${await signIn()}`, Origin: OTHER }));
  t.like(verdict, { ok: true, headers: { Vary: 'Authorization, Cookie', 'Cache-Control': 'no-store' } });
  t.regex((await auth.check(new Headers({ Cookie: await signIn() }))).error.message, /Pass on its Host/);
  t.is((await auth.check(new Headers(), { except: ['/', '/*all'] })).status, 401);
  await t.throwsAsync(auth.check(Promise.resolve(new Headers())), { message: /Await it first/ });
  await t.throwsAsync(auth.cookies.issue(USER), {
    message: /^cookies\.issue\(\) takes Node's IncomingMessage/,
  });
  await t.throwsAsync(auth.cookies.logout(requestWith(), { scope: 'al' }), { message: /^scope must be/ });
});

test('loginUrl sends on only a guest who wants a page, and never in a circle', async (t) => {
  const { auth, signIn } = await startCookieApp(t);
  const ask = async (url, headers, options) => {
    const verdict = await auth.check(
      { ...requestWith(undefined, { accept: 'text/html,*/*', ...headers }, 'GET'), url },
      { loginUrl: '/login', ...options },
    );
    return verdict.headers.Location ?? verdict.status;
  };
  t.is(await ask('/a?b=c&d=%2F'), '/login?next=%2Fa%3Fb%3Dc%26d%3D%252F');
  t.is(await ask('http://localhost/a', { cookie: 'retoken_session=junk' }), '/login?next=%2Fa');
  t.is(
    await ask('/a', {}, { loginUrl: 'https://id.example/in?lang=fr' }),
    'https://id.example/in?lang=fr&next=%2Fa',
  );
  for (const url of ['//other.test/a', '/\\other.test', '/.//other.test', `/${'a'.repeat(3000)}`])
    t.is(await ask(url), '/login?next=%2F');
  for (const accept of ['*/*', 'application/json', 'text/html;q=0, */*', undefined])
    t.is(await ask('/a', { accept }), 401);
  t.is(await ask('/a', { authorization: 'Bearer stale' }), 401);
  t.is(await ask('/login?next=%2F'), 401);
  t.is(await ask('/a', {}, { optional: true, role: 'staff' }), '/login?next=%2Fa');

  const cookie = await signIn({ claims: { auth_time: 1 } });
  t.is(await ask('/a', { cookie }, { role: 'staff' }), 403);
  t.is(await ask('/a', { cookie }, { maxAge: '5m' }), 401);
  t.is(await ask('/a', { cookie }, { maxAge: '5m', reauthenticateUrl: '/again' }), '/again?next=%2Fa');
  for (const loginUrl of ['login', '//other.test', 'javascript:x', ''])
    t.throws(() => auth.protect({ loginUrl }), { message: /^loginUrl must be a path/ });
  t.throws(() => auth.require({ reauthenticateUrl: '/again' }), { message: /Add maxAge/ });
  await t.throwsAsync(ask('/a', { cookie }, { reauthenticateUrl: '/again' }), { message: /Add maxAge/ });
});

test('a login form that reaches the guard is told what is missing, also with a dead cookie', async (t) => {
  const on = await startCookieApp(t);
  const off = await on.another({ sessionCookie: 'off' });
  for (const cookie of [undefined, 'retoken_session=junk']) {
    const request = { ...requestWith(cookie, { accept: 'text/html' }), url: '/auth/form/login' };
    const told = async ({ auth }) =>
      (await auth.check(request, { loginUrl: '/login' })).body?.error_description;
    t.regex(await told(on), /mount routes\(\) before protect\(\)/);
    t.regex(await told(off), /set sessionCookie: 'on'/);
  }
});

test('loginUrl with the cookie off gets a warning', async (t) => {
  const linesWith = (options) => logOf(t, "auth.protect({ loginUrl: '/login' });", options);
  t.regex((await linesWith('{}')).join(), /Set sessionCookie: 'on'/);
  t.deepEqual(await linesWith("{ sessionCookie: 'on' }"), []);
});

test('/auth/check goes by the method that the proxy names, and else takes an Origin for a write', async (t) => {
  const { api, signIn } = await startCookieApp(t);
  const crossSite = { Cookie: await signIn(), 'Sec-Fetch-Site': 'cross-site' };
  const ask = async (method, headers) =>
    (await api.send(method, '/auth/check', { headers: { ...crossSite, ...headers } })).status;
  t.is(await ask('GET'), 204);
  t.is(await ask('GET', { Origin: OTHER, 'X-Forwarded-Method': 'GET' }), 204);
  t.is(await ask('GET', { Origin: OTHER }), 403);
  t.is(await ask('GET', { 'X-Forwarded-Method': 'POST' }), 403);
  t.is(await ask('POST', { 'X-Forwarded-Method': 'GET' }), 403);
});

test('a login from a page on plain HTTP, whose browser will drop the cookie, gets one warning', async (t) => {
  const logIn = (origin) =>
    `await auth.cookies.issue({ subject: 'a' }, new Headers({ Origin: '${origin}', 'Sec-Fetch-Site': 'same-origin' }));`;
  const origins = ['http://localhost:3000', OWN, 'http://10.0.0.1', 'http://10.0.0.1'];
  const lines = await logOf(t, origins.map(logIn).join('\n'), "{ sessionCookie: 'on' }");
  t.is(lines.length, 1);
  t.regex(lines[0], /its browser will drop the Secure session cookie/);
});
