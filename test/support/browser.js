import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import cors from '@koa/cors';
import { startApp } from './app.js';
import { newProfile } from './browsers.js';
import { ROOT } from './folders.js';
import { listen, PASSWORD } from './http.js';

export { newProfile, PLAIN_HOST, test } from './browsers.js';

export const DEMO = { username: 'demo', password: PASSWORD };
/** With the default lifetimes, an age at which a token is in its renewal window, and one past its grace. */
export const NEAR_EXPIRY = '15m';
export const PAST_GRACE = '2h';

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

/** Loads the client from the service into a tab, as the globals `retoken` and `auth`. `changes` lists what it heard. `hasKey` gives it `browserKey()`. */
export async function loadClient(tab, options) {
  await tab.evaluate(async ({ hasKey, ...options }) => {
    window.retoken = await import(`${options.baseUrl}${options.prefix ?? ''}/retoken.js`);
    window.auth = retoken.createClient({ ...options, ...(hasKey && { dpop: retoken.browserKey() }) });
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
export const call = (tab, path = '/orders', method = 'GET') =>
  tab.evaluate(
    ([path, method]) =>
      auth.fetch(path, { method }).then(
        ({ status }) => status,
        (error) => (typeof error.code === 'string' ? error.code : error.name),
      ),
    [path, method],
  );

export const nameIn = (tab) => tab.evaluate(() => auth.user?.name ?? null);
export const untilName = (tab, name) =>
  tab.waitForFunction((name) => window.changes.at(-1) === name, name, { polling: 25 });
export const storedIn = (tab, key = 'retoken') =>
  tab.evaluate((key) => JSON.parse(localStorage.getItem(key)), key);
export const renewalIn = (tab) => storedIn(tab, 'retoken:renewal');
/** The values of the cookies that hold a refresh token. */
export const tokenCookiesIn = async (profile) =>
  (await profile.cookies())
    .filter(({ name }) => name.startsWith('retoken_refresh_'))
    .map(({ value }) => value);

export const moveDevice = (tab, minutes) =>
  tab.evaluate((minutes) => {
    const { now } = Date;
    Date.now = () => now() + minutes * 60_000;
  }, minutes);

/** Runs in a page, and leaves no byte of localStorage free. */
export function fillStorage() {
  for (let size = 2 ** 22, n = 0; size >= 1; n++) {
    try {
      localStorage.setItem(`filler-${n}`, 'x'.repeat(size));
    } catch {
      size /= 2;
    }
  }
  for (let isRoomLeft = true; isRoomLeft;) {
    try {
      localStorage['filler-0'] += 'x';
    } catch {
      isRoomLeft = false;
    }
  }
}

/** An app's API: `/orders` answers with the user, `/echo` with the request's body, and `/never` with 401. */
async function api(ctx) {
  ctx.status = ctx.path === '/never' ? 401 : 200;
  ctx.body =
    ctx.path === '/echo' ? Buffer.concat(await ctx.req.toArray()) : (ctx.state.user ?? { name: 'guest' });
}

/**
 * An app with Retoken on a clock that the test moves, and a first tab on another origin.
 * - `prepare` is a function, or its text, that runs in each page before the client loads.
 * - `guard` holds the options of `protect()`, and `profileFor(t)` picks the browser.
 * - `beforeCors(ctx)` is awaited for every request, preflights too.
 * - `requests` lists `{path, method, status, headers, user}` for all but preflights, and `count(path)` counts them.
 * - `interfere(path, middleware)` runs round the requests for a path, until the function that it returns is called.
 * - `hold(path)` keeps back the next reply: `reached` resolves once it is ready, and `release()` lets it go.
 */
export async function startScene(t, scene = {}) {
  const {
    settings,
    client,
    host,
    prepare,
    guard,
    beforeCors,
    otherSite,
    profileFor = newProfile,
    signedIn = true,
  } = scene;
  const site = await startSite(t, host);
  const sites = otherSite ? [site, otherSite] : [site];
  const requests = [];
  const interferences = new Map();

  function mount(app, auth) {
    app.use(async (ctx, next) => (await beforeCors?.(ctx), next()));
    app.use(
      cors({ origin: (ctx) => (ctx.get('Origin') === otherSite ? otherSite : site), credentials: true }),
    );
    app.use(async (ctx, next) => {
      const request = { path: ctx.path, method: ctx.method, headers: ctx.headers };
      requests.push(request);
      await (interferences.get(ctx.path)?.(ctx, next) ?? next());
      Object.assign(request, { status: ctx.status, user: ctx.state.user?.name });
    });
    app
      .use(auth.routes({ prefix: client?.prefix }))
      .use(auth.protect(guard))
      .use(api);
  }
  const started = await startApp(t, { corsOrigins: sites, ...settings }, { mount });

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

  const profile = await profileFor(t);
  if (prepare) await profile.addInitScript(`if (location.protocol === 'http:') (${prepare})();`);
  const options = { baseUrl: started.api.url.replace('127.0.0.1', host ?? '127.0.0.1'), ...client };
  const open = (more) => openTab(profile, site, { ...options, ...more });
  const tab = await open();
  if (signedIn) await tab.evaluate((demo) => auth.register(demo), DEMO);
  requests.length = 0;

  return {
    ...started,
    site,
    clientOptions: options,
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
