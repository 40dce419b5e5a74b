// Ordinary mistakes that would otherwise leave a route open, or blame the client.
import test from 'ava';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { allowAnonymous, createRetoken } from 'retoken';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { tempFolder } from '../support/folders.js';
import { startCookieApp } from '../support/cookies.js';
import { listen } from '../support/http.js';
import { logOf } from '../support/logs.js';
import { onlyWithAll } from '../support/quick.js';

const auth = await createTestAuth();
test.after.always(() => auth.close());

test("Hono's middleware, awaited inside a handler, stops that handler", async (t) => {
  let reached = false;
  const app = new Hono().onError(({ message }, c) => c.text(message));
  app.get('/', async (c) => {
    await forHono(auth).protect()(c);
    reached = true;
  });
  t.regex(await (await app.request('/')).text(), /cannot be awaited/);
  t.false(reached);
});

test('options that were not awaited are refused', async (t) => {
  const pending = Promise.resolve({ role: 'admin' });
  const expected = { code: 'invalid_setting', message: /Await it first/ };
  for (const call of ['protect', 'require', 'routes']) t.throws(() => auth[call](pending), expected);
  await t.throwsAsync(auth.check(new Request('http://localhost/'), pending), expected);
  await t.throwsAsync(createRetoken(Promise.resolve({ dataDir: tempFolder(t) })), expected);
});

test('a second object of options is refused', (t) => {
  t.throws(() => auth.require({ has: 'org' }, { role: 'admin' }), {
    message: /require\(\) takes one object/,
  });
  t.is([{ role: 'admin' }].map(auth.require).length, 1);
});

test('allowAnonymous without its parentheses says so', (t) => {
  t.throws(() => allowAnonymous({}, () => {}), {
    message: /^Mount allowAnonymous\(\), with the parentheses/,
  });
});

test("`only`, given to Fastify's register(), is not lost", async (t) => {
  const app = Fastify().register(forFastify(auth).routes(), { only: ['auth'] });
  await t.throwsAsync(() => app.ready(), { message: /Give `only` to routes\(\)/ });
});

for (const phase of ['preParsing', 'onSend']) {
  test(`a guard in Fastify's ${phase} names the right hook`, async (t) => {
    const app = Fastify().addHook(phase, forFastify(auth).protect());
    const { statusCode, body } = await app.get('/', async () => 'Reached').inject('/');
    t.is(statusCode, 500);
    t.regex(body, /onRequest/);
  });
}

for (const [name, express] of Object.entries({ 'Express 4': express4, 'Express 5': express5 })) {
  const withPages = (app) =>
    app.get('/about', (_req, res) => res.send('open')).get('/:page', (_req, res) => res.send('private'));
  const sensitive = () => express().set('case sensitive routing', true);
  const protect = forExpress(auth).protect({ except: '/about' });

  test(`in ${name}, except heeds a case-sensitive app below a router, and one above protect()`, async (t) => {
    for (const app of [
      express().use(protect, express.Router().use(withPages(sensitive()))),
      withPages(sensitive().use(express().use(protect))),
      withPages(sensitive().use(express.Router().use(express()), protect)),
      withPages(sensitive().use(express.Router().use(express().use(protect)))),
      withPages(sensitive().use(express().use(express.Router().use(express().use(protect))))),
    ]) {
      const api = await listen(t, app);
      t.deepEqual([(await api.get('/about')).status, (await api.get('/ABOUT')).status], [200, 401]);
    }
    for (const guarded of [express().use(protect), express.Router().use(express().use(protect))]) {
      const lenient = await listen(t, withPages(express().use(guarded)));
      t.is((await lenient.get('/ABOUT/')).body, 'open');
    }
  });

  test(`in ${name}, except in check() is the whole path below a mount point`, async (t) => {
    const except = ['/', '/status', '/admin/help', '/shop'];
    const checking = async (req, res) => res.sendStatus((await auth.check(req, { except })).status ?? 200);
    const api = await listen(t, express().use(['/admin', '/shop'], checking));
    const expected = {
      '/admin': 401,
      '/admin/status': 401,
      '/admin/help?x': 200,
      '/shop': 200,
      '/shop/': 401,
    };
    for (const [path, status] of Object.entries(expected)) t.is((await api.get(path)).status, status, path);
  });

  test(`in ${name}, check() sees the method of a request, and so refuses a cross-site write`, async (t) => {
    const { auth, signIn } = await startCookieApp(t);
    const checking = async (req, res) => res.sendStatus((await auth.check(req)).status ?? 200);
    const api = await listen(t, express().use(checking));
    const headers = { Cookie: await signIn(), Origin: 'https://other.test' };
    t.is((await api.send('GET', '/', { headers })).status, 200);
    t.is((await api.send('POST', '/', { headers })).status, 403);
  });

  test(`in ${name}, allowAnonymous() points to except`, async (t) => {
    const app = express().get('/', allowAnonymous());
    // eslint-disable-next-line no-unused-vars -- Express knows an error handler by its four parameters
    app.use(({ message }, _req, res, _next) => res.send(message));
    t.regex((await (await listen(t, app)).get('/')).body, /is for Koa.*except/);
  });
}

test('require() with no protect() before it says so, once', async (t) => {
  const log = await logOf(
    t,
    'await callTwice(new Koa().use(auth.require()).use(auth.protect()), { headers });',
  );
  t.is(log.length, 1);
  t.regex(log[0], /Mount protect\(\) before require\(\)/);
  t.deepEqual(
    await logOf(t, 'await callTwice(new Koa().use(auth.protect({ optional: true })).use(auth.require()));'),
    [],
  );
});

onlyWithAll(test)(
  "a stand-in for guests in Koa's ctx.state.user gets one warning from require()",
  async (t) => {
    const logWith = (user, init = '{}') =>
      logOf(
        t,
        `const replace = (ctx, next) => ((ctx.state.user = ${user}), next());
       await callTwice(new Koa().use(auth.protect({ optional: true })).use(replace).use(auth.require()), ${init});`,
      );
    const log = await logWith("{ name: 'guest' }");
    t.is(log.length, 1);
    t.regex(log[0], /ctx\.state\.user.*guests/);
    t.deepEqual(await logWith("{ sub: 'by-cookie' }"), []);
    t.deepEqual(await logWith("{ name: 'a row' }", '{ headers }'), []);
  },
);

test('a login that meets protect() is told what to mend', async (t) => {
  const api = await listen(t, new Koa().use(auth.protect()).use(auth.routes({ prefix: '/api' })));
  for (const path of ['/auth/login', '/auth/login/', '/api/auth/register', '/auth/refresh?x=1']) {
    const { status, body } = await api.post(path, {});
    t.deepEqual([status, body.error], [401, 'token_missing']);
    t.regex(body.error_description, /routes\(\) before protect\(\).*prefix/);
  }
  t.regex((await api.post('/auth/logins', {})).body.error_description, /^Send an access token/);
});

test('a maxAge that looks like milliseconds gets one warning', async (t) => {
  const log = await logOf(
    t,
    `for (const maxAge of [300, 86400, '300000s', 300000, 300000]) await auth.check(request, { maxAge });`,
  );
  t.is(log.length, 1);
  t.regex(log[0], /maxAge.* 300000.* seconds.*'5m'/);
});

test("a claim of loadUser's that hides another value of the session's gets one warning", async (t) => {
  const logWith = (claims) =>
    logOf(
      t,
      `const pair = await auth.issue({ subject: 'user-2' });
       for (const org of ['north', 'south']) {
         await auth.updateSession(pair.session_id, { claims: { org } });
         Object.assign(pair, await auth.refresh(pair.refresh_token));
       }`,
      `{ loadUser: (subject, session) => ({ claims: ${claims} }) }`,
    );
  const log = await logWith("{ org: 'home' }");
  t.is(log.length, 1);
  t.regex(log[0], /"claim":"org".*loadUser/);
  t.deepEqual(await logWith("{ org: session.claims.org ?? 'home', plan: 'free' }"), []);
});

test('a call that is given a bare value, or an unknown event, says what it takes', async (t) => {
  await t.throwsAsync(auth.issue('user-1'), {
    message: /^The argument of issue\(\) must be an object\. It takes subject, name/,
  });
  t.throws(() => auth.on('logout', () => {}), { message: /session_ended/ });
});

onlyWithAll(test)(
  'a user in ctx.state.user whom no protect() has checked gets one warning from require()',
  async (t) => {
    const logWith = (...chain) =>
      logOf(t, `await callTwice(new Koa().use(${chain.join(').use(')}), { headers });`);
    for (const user of ["{ name: 'guest' }", "{ sub: 'guest' }"]) {
      const log = await logWith(`(ctx, next) => ((ctx.state.user = ${user}), next())`, 'auth.require()');
      t.is(log.length, 1);
      t.regex(log[0], /ctx\.state\.user.*stand-in.*Mount protect\(\) before require\(\)/);
    }
    const addRole = "(ctx, next) => ((ctx.state.user = { ...ctx.state.user, roles: ['staff'] }), next())";
    const reached = "() => console.error('Reached')";
    t.deepEqual(await logWith('auth.protect()', addRole, "auth.require({ role: 'staff' })", reached), [
      'Reached',
      'Reached',
    ]);
  },
);

test("a guard in Fastify's onResponse logs an error", async (t) => {
  const log = await logOf(
    t,
    `const guard = (await import('retoken/fastify')).forFastify(auth);
     const app = (await import('fastify')).default().addHook('onResponse', guard.protect());
     await app.get('/', async () => 'Reached').inject('/');
     await app.close();`,
  );
  t.is(log.length, 1);
  t.regex(log[0], /"level":"error".*onResponse.*protects nothing.*onRequest/);
});
