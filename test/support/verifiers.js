import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import Koa from 'koa';
import { createVerifier } from 'retoken/verifier';
import { startApp, VERIFIER_KEY } from './app.js';
import { whenListening } from './command.js';
import { clientFor, listen } from './http.js';
import { launch } from './programs.js';

/** A verifier in this process, until the test ends. */
export async function verifierFor(t, service, options) {
  const verifier = await createVerifier({
    service,
    verifierKey: VERIFIER_KEY,
    logLevel: 'silent',
    ...options,
  });
  t.teardown(() => verifier.close());
  return verifier;
}

/** The same behind HTTP, with the handler that `startApp` has. */
export async function serveVerifier(t, service, options) {
  const verifier = await verifierFor(t, service, options);
  const app = new Koa().use(verifier.protect()).use((ctx) => void (ctx.body = ctx.state.user));
  return { verifier, ...(await listen(t, Object.assign(app, { silent: true }))) };
}

/** `startApp` with the feed on. */
export const startService = (t, options, how) => startApp(t, { verifierKey: VERIFIER_KEY, ...options }, how);

/** One call of the feed's protocol. */
export const askFeed = (api, path, body) => api.post(`/auth/feed${path}`, body, { token: VERIFIER_KEY });

/**
 * A proxy for the feed. `target` is where it leads, `paths` lists what it was asked for, and `answer(response, forward,
 * path)`, if set, answers in its place. `forward()` resolves to the service's own answer.
 */
export async function startFeedProxy(t, target) {
  const proxy = { target, paths: [], answer: undefined };
  async function handle(request, response) {
    const { url: path, headers } = request;
    const sent = await json(request);
    const forward = () =>
      clientFor(proxy.target).post(path, sent, { headers: { Authorization: headers.authorization } });
    proxy.paths.push(path);
    if (proxy.answer) return proxy.answer(response, forward, path);
    const { status, body } = await forward();
    response.writeHead(status).end(JSON.stringify(body));
  }
  const { url } = await listen(t, (request, response) =>
    handle(request, response).catch(() => response.destroy()),
  );
  return Object.assign(proxy, { url });
}

/** A verifier in a process of its own: see verifier-app.js. */
export function launchVerifier(t, service, options, env) {
  const all = JSON.stringify({ service, verifierKey: VERIFIER_KEY, logLevel: 'warn', ...options });
  const running = launch(process.execPath, [join(import.meta.dirname, 'verifier-app.js'), all], {
    env: { ...process.env, ...env },
  });
  t.teardown(() => running.kill());
  return whenListening(running);
}
