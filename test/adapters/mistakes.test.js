// Ordinary mistakes that would otherwise leave a route open, or blame the client.
import test from 'ava';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { allowAnonymous, createRetoken } from 'retoken';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { ROOT, tempFolder } from '../support/folders.js';
import { listen } from '../support/http.js';
import { launch } from '../support/programs.js';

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
}

/** What a program with an `auth` and a signed-in `request` logs. */
async function logOf(t, code) {
  const program = `
    import Koa from 'koa';
    import { createRetoken } from 'retoken';
    const auth = await createRetoken({ dataDir: ${JSON.stringify(tempFolder(t))} });
    const headers = { Authorization: 'Bearer ' + (await auth.issue({ subject: 'user-1' })).access_token };
    const request = new Request('http://localhost/', { headers });
    ${code}
    process.exit();`;
  const ended = await launch(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT }).exited;
  t.is(ended.code, 0, ended.stderr);
  return ended.stderr.match(/.+/g) ?? [];
}

test('require() with no protect() before it says so, once', async (t) => {
  const callTwice = (middleware, init) => `
    const server = new Koa()${middleware}.listen(0, '127.0.0.1');
    await new Promise((resolve) => server.on('listening', resolve));
    for (const _ of [1, 2]) await fetch('http://127.0.0.1:' + server.address().port, ${init});`;
  const log = await logOf(t, callTwice('.use(auth.require()).use(auth.protect())', '{ headers }'));
  t.is(log.length, 1);
  t.regex(log[0], /Mount protect\(\) before require\(\)/);
  t.deepEqual(
    await logOf(t, callTwice('.use(auth.protect({ optional: true })).use(auth.require())', '{}')),
    [],
  );
});

test('a maxAge that looks like milliseconds gets one warning', async (t) => {
  const log = await logOf(
    t,
    `for (const maxAge of [300, 86400, '300000s', 300000, 300000]) await auth.check(request, { maxAge });`,
  );
  t.is(log.length, 1);
  t.regex(log[0], /maxAge.* 300000.* seconds.*'5m'/);
});
