// What retoken/fetch adds to the conformance suite, with no server in between.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { Hono } from 'hono';
import { createRetoken, currentUser } from 'retoken';
import { forFetch, lazy } from 'retoken/fetch';
import { forHono } from 'retoken/hono';
import { startApp } from '../support/app.js';
import { cookieIn, startCookieApp } from '../support/cookies.js';
import { tempFolder } from '../support/folders.js';
import { freePort, PASSWORD, times } from '../support/http.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';
import { SECRET } from '../support/stores.js';
import { startService, verifierFor } from '../support/verifiers.js';
import { gate } from '../support/waiting.js';

// On a busy machine, a crowd of starts and writes may rightly get 503.
const test = ava.serial;

const SITE = 'https://shop.test';
const get = (path, headers) => new Request(SITE + path, { headers });
const post = (path, fields, headers) =>
  new Request(SITE + path, { method: 'POST', body: new URLSearchParams(fields), headers });
const bearer = (token) => ({ Authorization: `Bearer ${token}` });
const errorOf = async (response) => [response.status, (await response.json()).error];
const whoIs = (_request, { user }) => Response.json(user?.sub ?? null);
const tokenOf = async (auth, fields) => (await auth.issue({ subject: 'user-1', ...fields })).access_token;

/** Runs a program in a project that has the package, and resolves to what it printed. */
async function printedBy(t, code, cwd = projectWithPackage(t)) {
  writeFileSync(join(cwd, 'app.js'), code);
  const result = await launch(process.execPath, ['app.js'], { cwd }).exited;
  t.is(result.code, 0, result.stderr);
  return result;
}

test('lazy makes nothing until a request comes, and then one instance for all that wait', async (t) => {
  const made = [];
  const getAuth = lazy(t.title, async () => {
    made.push(await createRetoken({ dataDir: tempFolder(t), logLevel: 'silent' }));
    return made.at(-1);
  });
  t.teardown(() => Promise.all(made.map((auth) => auth.close())));
  const guard = forFetch(getAuth);
  const handlers = [guard.protect(whoIs), guard.routes()];
  await new Promise(setImmediate);
  t.deepEqual(made, []);

  const responses = await times(6, (n) => handlers[n % 2](get('/auth/me')));
  for (const response of responses) t.deepEqual(await errorOf(response), [401, 'token_missing']);
  t.is(made.length, 1);
  t.is(await getAuth(), made[0]);
  t.is(await lazy(`${t.title}, another`, () => 'another')(), 'another');
});

test("two copies of the package share the instance of a name, and each takes the other's refusals", async (t) => {
  const other = join(projectWithPackage(t), 'other.js');
  writeFileSync(other, "export * from 'retoken/fetch';");
  const { stdout } = await printedBy(
    t,
    `import { createRetoken } from 'retoken';
     import * as one from 'retoken/fetch';
     import * as two from ${JSON.stringify(other)};

     const first = one.lazy('app', () => createRetoken({ logLevel: 'silent' }));
     const second = two.lazy('app', () => createRetoken({ logLevel: 'silent' }));
     const auth = await first();
     const guard = two.forFetch(second);
     const handler = guard.protect(() => new Response());
     const headers = { Authorization: 'Bearer ' + (await auth.issue({ subject: 'user-1' })).access_token };
     const statuses = [];
     for (const handle of [handler, guard.routes()])
       for (const init of [{ headers }, {}]) statuses.push((await handle(new Request('${SITE}/auth/me', init))).status);
     console.log(one.lazy === two.lazy, auth === (await second()), statuses.join());
     await auth.close();`,
  );
  t.is(stdout, 'false true 200,401,200,401\n');
});

test('a start that has failed is thrown, and the next request tries again', async (t) => {
  const { auth } = await startApp(t);
  const starts = [
    () => createRetoken({ accessTtl: 'soon' }),
    () => {
      throw new Error('on purpose');
    },
    () => auth,
  ];
  const handler = forFetch(lazy(t.title, () => starts.shift()())).protect(whoIs);
  const request = get('/', bearer(await tokenOf(auth)));
  await t.throwsAsync(handler(request), { code: 'invalid_setting', message: /accessTtl/ });
  await t.throwsAsync(handler(request), { message: 'on purpose' });
  t.is(await (await handler(request)).json(), 'user-1');
});

test('a database that is down at the start gives 503, and only the log says where it is', async (t) => {
  const port = await freePort();
  const { stdout, stderr } = await printedBy(
    t,
    `import { createRetoken } from 'retoken';
     import { forFetch, lazy } from 'retoken/fetch';

     let store = { databaseUrl: 'postgres://nobody@127.0.0.1:${port}/none', secret: '${SECRET}', issuer: 'shop' };
     const getAuth = lazy('app', () => createRetoken({ ...store, logLevel: 'silent' }));
     const handler = forFetch(getAuth).protect(() => new Response('Reached'), { optional: true });
     const answers = [];
     for (const handle of [handler, forFetch(getAuth).routes()]) {
       const response = await handle(new Request('${SITE}/auth/me'));
       answers.push([response.status, response.headers.get('Retry-After'), await response.json()]);
     }
     store = {};
     answers.push(await (await handler(new Request('${SITE}'))).text());
     console.log('Answers: ' + JSON.stringify(answers));
     await (await getAuth()).close();`,
  );
  const body = { error: 'unavailable', error_description: 'Sessions cannot be checked just now. Try again.' };
  t.deepEqual(JSON.parse(/^Answers: (.*)/m.exec(stdout)[1]), [[503, '1', body], [503, '1', body], 'Reached']);
  t.regex(stdout + stderr, new RegExp(`127\\.0\\.0\\.1:${port}`));
});

test('a function that makes an instance for each request gets one warning, which names lazy', async (t) => {
  const { stdout, stderr } = await printedBy(
    t,
    `import { createRetoken } from 'retoken';
     import { forFetch, lazy } from 'retoken/fetch';

     const made = [];
     const make = async () => made[made.push(await createRetoken({ logLevel: 'silent' })) - 1];
     for (const source of [lazy('app', make), make]) {
       const routes = forFetch(source).routes();
       for (let n = 0; n < 3; n++) await routes(new Request('${SITE}'));
     }
     for (const auth of made) await auth.close();`,
  );
  t.is((stdout + stderr).match(/another instance.*lazy\(/g)?.length, 1);
});

test('the start belongs to no request, though one has caused it', async (t) => {
  const { auth } = await startApp(t, { ambientUser: true });
  const getUser = lazy(t.title, () => currentUser()?.sub ?? 'nobody');
  const handler = forFetch(auth).protect(async () => Response.json([currentUser().sub, await getUser()]));
  t.deepEqual(await (await handler(get('/', bearer(await tokenOf(auth))))).json(), ['user-1', 'nobody']);
});

test('a handler gets the request, the user, the token and any further arguments', async (t) => {
  const { auth } = await startApp(t);
  const token = await tokenOf(auth, { roles: ['staff'] });
  const [request, context] = [post('/', { item: 'bread' }, bearer(token)), { params: {} }];
  const calls = [];
  const handler = forFetch(auth).protect((...args) => (calls.push(args), new Response()), { role: 'staff' });

  t.deepEqual(await errorOf(await handler(get('/'))), [401, 'token_missing']);
  t.is((await handler(get('/', bearer(await tokenOf(auth))))).status, 403);
  t.deepEqual(calls, []);

  await handler(request, context, 3);
  const [[given, visitor, ...rest]] = calls;
  t.is(given, request);
  t.is(await given.text(), 'item=bread');
  t.like(visitor, { user: { sub: 'user-1' }, token });
  t.is(rest[0], context);
  t.deepEqual(rest, [context, 3]);
});

/** `call(handler)` guards a handler, and calls it with a token that is due for renewal. */
async function renewing(t) {
  const { auth, clock, api } = await startApp(t);
  const token = await tokenOf(auth);
  clock.advance('15m');
  return { auth, api, token, call: (handler) => forFetch(auth).protect(handler)(get('/', bearer(token))) };
}

test('a stream gets the renewal, and flows before it has ended', async (t) => {
  const { call, token } = await renewing(t);
  const cancelled = gate();
  const response = await call(
    (_request, visitor) =>
      new Response(
        new ReadableStream({
          start: (stream) => stream.enqueue(Buffer.from(visitor.token)),
          cancel: cancelled.open,
        }),
      ),
  );
  const reader = response.body.getReader();
  const first = Buffer.from((await reader.read()).value).toString();
  t.not(first, token);
  t.is(response.headers.get('ReToken'), first);
  await reader.cancel();
  await cancelled.wait();
});

test('a response whose headers cannot be changed gets the renewal, and keeps what it had', async (t) => {
  const { call, api } = await renewing(t);
  const fetched = await call(() => fetch(`${api.url}/auth/me`));
  t.truthy(fetched.headers.get('ReToken'));
  t.is(fetched.statusText, 'Unauthorized');
  t.deepEqual(await errorOf(fetched), [401, 'token_missing']);

  const redirect = await call(() => Response.redirect(`${SITE}/orders`, 307));
  t.truthy(redirect.headers.get('ReToken'));
  t.deepEqual([redirect.status, redirect.headers.get('Location')], [307, `${SITE}/orders`]);
});

test("a response that all users share never holds one user's token", async (t) => {
  const { auth, call } = await renewing(t);
  const cookies = ['a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT', 'b=2'];
  const shared = new Response(null, { status: 204, headers: cookies.map((each) => ['Set-Cookie', each]) });
  const renewed = await call(() => shared);
  t.truthy(renewed.headers.get('ReToken'));
  t.deepEqual(renewed.headers.getSetCookie(), cookies);

  const next = await forFetch(auth).protect(() => shared)(get('/', bearer(await tokenOf(auth))));
  t.is(next.headers.get('ReToken'), null);
  t.deepEqual([...new Set(shared.headers.keys())], ['set-cookie']);
});

test('a thrown response is thrown on, as a copy with the renewal', async (t) => {
  const { call } = await renewing(t);
  const original = new Response('Gone', { status: 410 });
  const { thrown } = await call(() => Promise.reject(original)).catch((thrown) => ({ thrown }));
  t.truthy(thrown.headers.get('ReToken'));
  t.deepEqual([thrown.status, await thrown.text()], [410, 'Gone']);
  t.false(original.headers.has('ReToken'));
});

test('what is no response, or cannot be copied, passes as it is', async (t) => {
  const { call } = await renewing(t);
  const signal = { status: 303, location: '/login' };
  for (const value of [undefined, signal, Response.error()]) t.is(await call(() => value), value);
  for (const value of [signal, new Error('on purpose')])
    t.is((await call(() => Promise.reject(value)).catch((thrown) => ({ thrown }))).thrown, value);
});

test('errorBody may give a value, text or a response, and HEAD gets no body', async (t) => {
  const bodies = {
    '/value': () => ({ sorry: true }),
    '/text': () => 'Sorry',
    '/response': () => new Response('<p>Sorry', { status: 401, headers: { 'Content-Type': 'text/html' } }),
  };
  const errorBody = (_error, request) => bodies[new URL(request.url).pathname]();
  const handler = forFetch((await startApp(t, { errorBody })).auth).protect(whoIs);
  for (const [path, type, text] of [
    ['/value', 'application/json; charset=utf-8', '{"sorry":true}'],
    ['/text', 'text/plain; charset=utf-8', 'Sorry'],
    ['/response', 'text/html', '<p>Sorry'],
  ]) {
    const response = await handler(get(path));
    t.deepEqual(
      [response.status, response.headers.get('Content-Type'), await response.text()],
      [401, type, text],
    );
    t.regex(response.headers.get('WWW-Authenticate'), /^Bearer/);
  }
  t.like(await handler(new Request(`${SITE}/value`, { method: 'HEAD' })), { status: 401, body: null });
});

test('the routes answer below their prefix, and any other path with 404', async (t) => {
  const routes = forFetch((await startApp(t)).auth).routes({ prefix: '/api', only: ['auth', 'client'] });
  t.is((await routes(post('/api/auth/register', { username: 'demo', password: PASSWORD }))).status, 201);
  for (const path of ['/', '/auth/me', '/api', '/api/orders', '/apiauth/me', '/api/admin/users', '/api/%'])
    t.deepEqual(await errorOf(await routes(get(path))), [404, 'not_found'], path);
  t.is((await routes(get('/api/auth/login'))).status, 405);

  const script = await routes(get('/api/retoken.js'));
  const head = await routes(new Request(`${SITE}/api/retoken.js`, { method: 'HEAD' }));
  t.is(head.body, null);
  t.is(Number(head.headers.get('Content-Length')), (await script.arrayBuffer()).byteLength);
});

test("after a 404, the app's own handler can still read the body", async (t) => {
  const routes = forFetch((await startApp(t)).auth).routes();
  const request = post('/orders', { item: 'bread' });
  t.is((await routes(request)).status, 404);
  await new Promise(setImmediate);
  t.is(await request.text(), 'item=bread');
  t.is((await routes(request)).status, 404);
});

test('a body that never ends gets 413 and is not read on, and one that breaks off gets 400', async (t) => {
  const routes = forFetch((await startApp(t)).auth).routes();
  const send = (source) =>
    routes(
      new Request(`${SITE}/auth/login`, {
        method: 'POST',
        headers: { 'Content-Type': 'application/json' },
        body: new ReadableStream(source),
        duplex: 'half',
      }),
    );
  const cancelled = gate();
  const endless = { pull: (stream) => stream.enqueue(Buffer.alloc(16_384, ' ')), cancel: cancelled.open };
  t.deepEqual(await errorOf(await send(endless)), [413, 'payload_too_large']);
  await cancelled.wait();
  const broken = { pull: (stream) => stream.error(new Error('on purpose')) };
  t.deepEqual(await errorOf(await send(broken)), [400, 'invalid_request']);
});

/** One wrong password shuts an address out of an account, and ten shut it out of all. */
async function throttled(t, options) {
  const { auth } = await startApp(t, { loginLimit: '1/15m', ...options });
  await auth.users.create({ username: 'demo', password: PASSWORD });
  const routes = forFetch(auth).routes();
  const logIn = async (username, password, client, headers) =>
    (await routes(post('/auth/login', { username, password }, headers), client)).status;
  return { auth, logIn };
}

test('the throttle counts by ip, and believes no X-Forwarded-For unless it is told to', async (t) => {
  const { logIn } = await throttled(t);
  t.is(await logIn('demo', 'a wrong password', { ip: '192.0.2.1' }), 401);
  t.is(await logIn('demo', PASSWORD, { ip: '192.0.2.1' }, { 'X-Forwarded-For': '192.0.2.3' }), 429);
  t.is(await logIn('demo', PASSWORD, { ip: '192.0.2.2' }), 200);
});

test("with trustProxy, the throttle counts by the proxy's word", async (t) => {
  const { logIn } = await throttled(t, { trustProxy: 1 });
  const from = (address) => [undefined, { 'X-Forwarded-For': address }];
  t.is(await logIn('demo', 'a wrong password', ...from('192.0.2.1')), 401);
  t.is(await logIn('demo', PASSWORD, ...from('192.0.2.9, 192.0.2.1')), 429);
  t.is(await logIn('demo', PASSWORD, ...from('192.0.2.2')), 200);
});

test('with no address, strangers do not share one, and guesses at an account are still limited', async (t) => {
  const { logIn } = await throttled(t);
  for (let n = 0; n < 11; n++) t.is(await logIn(`stranger-${n}`, 'a wrong password'), 401);
  for (const client of [undefined, null, { params: {} }, { ip: null }, { ip: '' }])
    t.is(await logIn('demo', PASSWORD, client), 200);
  t.is(await logIn('demo', 'a wrong password'), 401);
  t.is(await logIn('demo', 'another wrong password'), 429);
});

test("Hono's routes find the address where Bun and Deno put it", async (t) => {
  const { auth } = await throttled(t);
  const app = new Hono().use(forHono(auth).routes());
  const bun = (address) => ({
    address,
    requestIP() {
      return { address: this.address };
    },
  });
  for (const [env, ip] of [
    [bun('192.0.2.1'), '192.0.2.1'],
    [{ server: bun('192.0.2.2') }, '192.0.2.2'],
    [{ remoteAddr: { hostname: '192.0.2.3' } }, '192.0.2.3'],
    [undefined, null],
  ]) {
    const pair = await (
      await app.fetch(post('/auth/login', { username: 'demo', password: PASSWORD }), env)
    ).json();
    const { items } = await (await app.fetch(get('/auth/sessions', bearer(pair.access_token)))).json();
    t.is(items.find(({ current }) => current).ip, ip);
  }
});

test('the forms set a Secure cookie for an https URL, and refuse another site', async (t) => {
  const guard = forFetch((await startCookieApp(t)).auth);
  const [routes, page] = [guard.routes({ prefix: '/api' }), guard.protect(whoIs, { loginUrl: '/login' })];
  const guest = await page(get('/orders?page=2', { Accept: 'text/html' }));
  t.deepEqual([guest.status, guest.headers.get('Location')], [303, '/login?next=%2Forders%3Fpage%3D2']);

  const fields = { username: 'demo', password: PASSWORD, next: '/orders' };
  const registered = await routes(post('/api/auth/form/register', fields, { Origin: SITE }));
  t.deepEqual([registered.status, registered.headers.get('Location')], [303, `${SITE}/orders`]);
  t.regex(registered.headers.get('Set-Cookie'), /^__Host-retoken_session=.*; Path=\/;.*; Secure$/);
  const Cookie = cookieIn(registered);

  for (const Origin of ['https://other.test', 'http://shop.test']) {
    t.deepEqual(await errorOf(await routes(post('/api/auth/form/logout', {}, { Cookie, Origin }))), [
      403,
      'cross_site',
    ]);
    t.deepEqual(await errorOf(await page(post('/orders', {}, { Cookie, Origin }))), [403, 'cross_site']);
  }
  t.is((await page(post('/orders', {}, { Cookie, Origin: SITE }))).status, 200);
  const out = await routes(post('/api/auth/form/logout', {}, { Cookie, Origin: SITE }));
  t.is(cookieIn(out), '__Host-retoken_session=');
  t.deepEqual(await errorOf(await page(get('/orders', { Cookie }))), [401, 'token_revoked']);
});

test('a verifier guards a handler, also a lazy one, and has no routes', async (t) => {
  const { auth, api } = await startService(t);
  const verifier = await verifierFor(t, api.url);
  const getVerifier = lazy(t.title, () => verifier);
  for (const source of [verifier, getVerifier]) {
    const handler = forFetch(source).protect(whoIs);
    const token = await tokenOf(auth);
    t.is(await (await handler(get('/', bearer(token)))).json(), 'user-1');
    await auth.revoke({ token });
    t.deepEqual(await errorOf(await handler(get('/', bearer(token)))), [401, 'token_revoked']);
  }
  const noRoutes = { code: 'invalid_setting', message: /no routes.*createRetoken/ };
  t.throws(() => forFetch(verifier).routes(), noRoutes);
  await t.throwsAsync(forFetch(getVerifier).routes()(get('/auth/me')), noRoutes);
});

test('check takes Headers, as a GET with no path', async (t) => {
  const { auth, signIn } = await startCookieApp(t);
  const headers = new Headers(bearer(await tokenOf(auth)));
  t.like(await auth.check(headers), { ok: true, user: { sub: 'user-1' } });
  t.like(await auth.check(headers, { role: 'staff' }), { ok: false, status: 403 });
  const fromLink = new Headers({ Host: 'localhost', Cookie: await signIn(), 'Sec-Fetch-Site': 'cross-site' });
  t.like(await auth.check(fromLink), { ok: true, user: { sub: 'user-1' } });
  t.like(await auth.check(new Headers(), { except: ['/', '/{*any}'] }), { ok: false, status: 401 });
});

test('a mistake in setting up is named at once, before a lazy instance starts', (t) => {
  const guard = forFetch(() => t.fail());
  for (const [mistake, message] of [
    [() => lazy(() => createRetoken()), /takes a name and a function/],
    [() => lazy('app', Promise.resolve()), /takes a name and a function/],
    [() => forFetch(Promise.resolve()), /takes no promise.*lazy\(/],
    [() => forFetch(), /createRetoken\(\) or createVerifier\(\)/],
    [() => forFetch(() => {}, { loginUrl: '/login' }), /forFetch/],
    [() => guard.protect(), /takes the handler first/],
    [() => guard.protect({ role: 'staff' }, whoIs), /takes the handler first/],
    [() => guard.protect(whoIs, { rol: 'staff' }), /rol.*role/],
    [() => guard.protect(whoIs, {}, { role: 'staff' }), /protect/],
    [() => guard.routes({ prefix: 'api' }), /prefix/],
    [() => guard.routes(get('/auth/me'), { params: {} }), /routes\(\), with the parentheses/],
  ])
    t.throws(mistake, { code: 'invalid_setting', message }, String(mistake));
});

test('a mistake in calling a handler is named', async (t) => {
  const { auth } = await startApp(t);
  const guard = forFetch(auth);
  const read = post('/auth/login', { username: 'demo' });
  await read.text();
  for (const [mistake, message] of [
    [() => guard.protect(whoIs)({ request: get('/') }), /event\.request in SvelteKit/],
    [() => guard.routes()({ headers: {}, url: '/auth/me' }), /takes a fetch Request/],
    [() => guard.routes()(read), /body of this request has been read/],
    [() => guard.routes()(get('/auth/me'), '192.0.2.1'), /\{ ?ip/],
    [() => guard.routes()(get('/auth/me'), { ip: { address: '192.0.2.1' } }), /\{ ?ip/],
    [() => forFetch(lazy(t.title, () => {})).routes()(get('/')), /createRetoken\(\) or createVerifier\(\)/],
  ])
    await t.throwsAsync(mistake, { code: 'invalid_setting', message }, String(mistake));
});
