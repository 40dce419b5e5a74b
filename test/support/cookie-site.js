// A site with the session cookie, for a real browser.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import cors from '@koa/cors';
import { acceptSockets } from '../../examples/cookie-sockets.js';
import { DEMO, newProfile, PLAIN_HOST } from './browser.js';
import { textOf } from './browser-tabs.js';
import { startCookieApp } from './cookies.js';
import { gate } from './waiting.js';

export const OTHER = { ...DEMO, username: 'other' };

/** Has a page send a real form. Resolves to the last response, once its page has loaded. */
export async function submit(tab, action, fields = {}) {
  const [response] = await Promise.all([tab.waitForNavigation(), startSubmitting(tab, action, fields)]);
  return response;
}

export const startSubmitting = (tab, action, fields) =>
  tab.evaluate(
    ([action, fields]) => {
      const form = Object.assign(document.createElement('form'), { method: 'post', action });
      for (const [name, value] of Object.entries(fields))
        form.append(Object.assign(document.createElement('input'), { name, value }));
      document.body.appendChild(form).submit();
    },
    [action, fields],
  );

/**
 * An app with the accounts DEMO and OTHER, on a clock that the test moves, and a tab at its open page `/login`, which says "guest".
 * Any other page says its user's name, and `/recent` needs a login of the last five minutes.
 * - `headers` are added to each response. With `tls`, which is `{cert, key}`, the site is at `https://PLAIN_HOST`.
 * - `requests` lists `{url, method, headers, status, user}` for each request that has been handled.
 * - `hold(url)` keeps back the next response: `reached` resolves once it is ready, `open()` lets it go, and `closed`
 *   resolves once it is sent or the browser has hung up.
 * - `whoIsIn()` loads a private page in that tab, and resolves to what that says.
 */
export async function startCookieSite(t, { settings, headers = {}, tls, profileFor = newProfile } = {}) {
  const requests = [];
  const holds = new Map();

  function mount(app, auth) {
    const say = (ctx, text) => void (ctx.body = `<!doctype html><link rel="icon" href="data:,">${text}`);
    const recent = auth.require({ maxAge: '5m' });
    app.use(async (ctx, next) => {
      const held = holds.get(ctx.url);
      holds.delete(ctx.url);
      ctx.set(headers);
      await next();
      const { url, method, status, state } = ctx;
      requests.push({ url, method, headers: ctx.headers, status, user: state.user?.name });
      await held?.(ctx);
    });
    // With this a page may read a refusal, and gets past the browser's own preflight.
    app.use(cors({ origin: (ctx) => ctx.get('Origin'), credentials: true }));
    app.use(auth.routes());
    app.use((ctx, next) => (ctx.path === '/login' ? say(ctx, 'guest') : next()));
    app.use(auth.protect({ loginUrl: '/login' }));
    app.use((ctx, next) => (ctx.path === '/recent' ? recent(ctx, next) : next()));
    app.use((ctx) => say(ctx, ctx.state.user.name));
  }
  const started = await startCookieApp(t, settings, { mount });
  for (const account of [DEMO, OTHER]) await started.auth.users.create(account);

  const server = tls ? createTlsServer(tls) : createServer();
  acceptSockets(server.on('request', started.app.callback()), started.auth);
  server.prependListener('upgrade', ({ url, headers }) => requests.push({ url, method: 'GET', headers }));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const url = `${tls ? `https://${PLAIN_HOST}` : 'http://127.0.0.1'}:${server.address().port}`;

  function hold(heldUrl) {
    const { wait, ...held } = gate();
    const closed = new Promise((resolve) =>
      holds.set(heldUrl, ({ res }) => (res.on('close', resolve), wait())),
    );
    return { ...held, closed };
  }

  const profile = await profileFor(t, tls && { ignoreHTTPSErrors: true });
  async function open() {
    const tab = await profile.newPage();
    await tab.goto(`${url}/login`);
    return tab;
  }
  const tab = await open();
  const whoIsIn = () => tab.goto(`${url}/who`).then(() => textOf(tab));
  return { ...started, url, profile, tab, open, requests, hold, whoIsIn };
}
