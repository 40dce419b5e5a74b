import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import cors from '@koa/cors';
import ava from 'ava';
import { chromium } from 'playwright-core';
import { startApp } from './app.js';
import { ROOT } from './folders.js';
import { listen, PASSWORD } from './http.js';
import { findProgram } from './programs.js';
import { testWith } from './skipping.js';

const MAC_APPS = ['Chromium', 'Google Chrome'].map((name) => `/Applications/${name}.app/Contents/MacOS`);
const CHROMIUM =
  process.env.TEST_CHROMIUM ||
  findProgram(['chromium', 'chromium-browser', 'google-chrome', 'Chromium', 'Google Chrome'], MAC_APPS);

export const test = testWith(CHROMIUM, 'chromium on PATH, or TEST_CHROMIUM');

/** A name for loopback that the browser does not count as secure. */
export const PLAIN_HOST = 'plain.test';
export const DEMO = { username: 'demo', password: PASSWORD };
/** With the default lifetimes, an age at which a token is in its renewal window, and one past its grace. */
export const NEAR_EXPIRY = '15m';
export const PAST_GRACE = '2h';

// One browser for a test file, started when a test first asks.
let browser;
ava.after.always(async () => (await browser)?.close());

/** A browser profile of its own. An uncaught error in any of its pages fails the test. */
export async function newProfile(t, options) {
  if (!existsSync(CHROMIUM)) throw new Error(`TEST_CHROMIUM names ${CHROMIUM}, which does not exist.`);
  browser ??= chromium.launch({
    executablePath: CHROMIUM,
    args: [`--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`, '--no-proxy-server'],
  });
  const profile = await (await browser).newContext(options);
  profile.setDefaultTimeout(60_000);
  const errors = [];
  profile.on('weberror', (event) => errors.push(event.error().message));
  t.teardown(async () => {
    await profile.close();
    const unexpected = errors.filter((message) => !message.includes('on purpose'));
    if (unexpected.length > 0) throw new Error(`Uncaught in a page: ${unexpected.join('; ')}`);
  });
  return profile;
}

const LIBRARIES = {
  '/axios.js': 'node_modules/axios/dist/axios.js',
  '/jquery4.js': 'node_modules/jquery/dist/jquery.js',
  '/jquery3.js': 'node_modules/jquery3/dist/jquery.js',
};

/** Serves an empty page and the libraries, on an origin of their own. */
export async function startSite(t, host = '127.0.0.1') {
  const { url } = await listen(t, (request, response) => {
    const library = LIBRARIES[request.url];
    response.setHeader('Content-Type', library ? 'text/javascript' : 'text/html');
    response.end(library ? readFileSync(join(ROOT, library)) : '<!doctype html><title>App</title>');
  });
  return url.replace('127.0.0.1', host);
}

/** Loads the client from the service into a tab, as the globals `retoken` and `auth`. `changes` lists what it heard. */
export async function loadClient(tab, options) {
  await tab.evaluate(async (options) => {
    window.retoken = await import(`${options.baseUrl}${options.prefix ?? ''}/retoken.js`);
    window.auth = retoken.createClient(options);
    window.changes = [];
    auth.onChange((user) => window.changes.push(user?.name ?? null));
    await auth.ready;
  }, options);
  return tab;
}

export async function openTab(profile, site, options) {
  const tab = await profile.newPage();
  await tab.goto(site);
  return loadClient(tab, options);
}

/** Resolves to the status of `auth.fetch`, or to the code or name of its error. */
export const call = (tab, path = '/orders') =>
  tab.evaluate(
    (path) =>
      auth.fetch(path).then(
        ({ status }) => status,
        (error) => (typeof error.code === 'string' ? error.code : error.name),
      ),
    path,
  );

export const nameIn = (tab) => tab.evaluate(() => auth.user?.name ?? null);
export const untilName = (tab, name) =>
  tab.waitForFunction((name) => window.changes.at(-1) === name, name, { polling: 25 });
export const storedIn = (tab) => tab.evaluate(() => JSON.parse(localStorage.getItem('retoken')));

/** An app's API: `/orders` answers with the user, `/echo` with the request's body, and `/never` with 401. */
async function api(ctx) {
  ctx.status = ctx.path === '/never' ? 401 : 200;
  ctx.body = ctx.path === '/echo' ? Buffer.concat(await ctx.req.toArray()) : ctx.state.user;
}

/**
 * An app with Retoken on a clock that the test moves, and a first tab on another origin.
 * - `prepare` is a function, or its text, that runs in each page before the client loads.
 * - `requests` lists `{path, status, headers}` for all but preflights, and `count(path)` counts them.
 * - `interfere(path, middleware)` runs round the requests for a path, until the function that it returns is called.
 * - `hold(path)` keeps back the next reply: `reached` resolves once it is ready, and `release()` lets it go.
 */
export async function startScene(t, { settings, client, host, prepare, signedIn = true } = {}) {
  const site = await startSite(t, host);
  const requests = [];
  const interferences = new Map();

  function mount(app, auth) {
    app.use(cors({ origin: site, credentials: true }));
    app.use(async (ctx, next) => {
      const request = { path: ctx.path, headers: ctx.headers };
      requests.push(request);
      await (interferences.get(ctx.path)?.(ctx, next) ?? next());
      request.status = ctx.status;
    });
    app
      .use(auth.routes({ prefix: client?.prefix }))
      .use(auth.protect())
      .use(api);
  }
  const started = await startApp(t, { corsOrigins: [site], ...settings }, { mount });

  function interfere(path, middleware) {
    interferences.set(path, async (ctx, next) => middleware(ctx, next));
    return () => interferences.delete(path);
  }

  function hold(path) {
    let release;
    const released = new Promise((resolve) => (release = resolve));
    const reached = new Promise((resolve) => {
      const stop = interfere(path, async (_ctx, next) => {
        stop();
        resolve(await next());
        await released;
      });
    });
    return { reached, release };
  }

  const profile = await newProfile(t);
  if (prepare) await profile.addInitScript(`if (location.protocol === 'http:') (${prepare})();`);
  const options = { baseUrl: started.api.url.replace('127.0.0.1', host ?? '127.0.0.1'), ...client };
  const open = () => openTab(profile, site, options);
  const tab = await open();
  if (signedIn) await tab.evaluate((demo) => auth.register(demo), DEMO);
  requests.length = 0;

  return {
    ...started,
    profile,
    tab,
    open,
    reload: (page = tab) => page.reload().then(() => loadClient(page, options)),
    requests,
    count: (path) => requests.filter((request) => request.path === path).length,
    interfere,
    hold,
  };
}

/** For `interfere`: the service does its work, and the reply never arrives. */
export async function dropReply(ctx, next) {
  await next();
  ctx.respond = false;
  ctx.socket.destroy();
}

/** A server on yet another origin that lets any page read its answer, and lists the headers that it was sent. */
export async function startStranger(t, { status = 200, headers } = {}) {
  const seen = [];
  const { url } = await listen(t, (request, response) => {
    const isPreflight = request.method === 'OPTIONS';
    if (!isPreflight) seen.push(request.headers);
    response.writeHead(isPreflight ? 204 : status, {
      'Access-Control-Allow-Origin': '*',
      'Access-Control-Allow-Headers': 'Authorization',
      'Access-Control-Expose-Headers': '*',
      ...headers,
    });
    response.end();
  });
  return { url, seen };
}
