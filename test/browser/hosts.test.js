// The client where there is no ordinary page: a Web Worker, workerd and jsdom.
import { copyFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname, join } from 'node:path';
import ava from 'ava';
import { build } from 'esbuild';
import { startApp } from '../support/app.js';
import { DEMO, newProfile, PAST_GRACE, test } from '../support/browser.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { clientFor, freePort } from '../support/http.js';
import { read } from '../support/manual.js';
import { launchGroup } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';
import { eventually } from '../support/waiting.js';

const slow = onlyWithAll(ava.serial);
const CLIENT = 'dist/retoken.browser.js';

/** An app that serves `files` to anyone, and otherwise answers with the user. */
function startServing(t, files) {
  const mount = (app, auth) =>
    app
      .use((ctx, next) => {
        if (!files[ctx.path]) return next();
        ctx.type = extname(ctx.path);
        ctx.body = files[ctx.path];
      })
      .use(auth.routes())
      .use(auth.protect())
      .use((ctx) => void (ctx.body = ctx.state.user));
  return startApp(t, {}, { mount });
}

test("in a Web Worker with no baseUrl, the token goes to the worker's own origin", async (t) => {
  const worker = `onmessage = async ({ data: credentials }) => {
    const { attachAxios, createClient } = await import(origin + '/retoken.js');
    const { default: axios } = await import(origin + '/axios.js');
    const client = createClient();
    attachAxios(client, axios);
    const statusOf = (sending) => sending.then(({ status }) => status, (error) => error.status ?? String(error));
    postMessage([
      await statusOf(client.login(credentials).then(() => client.fetch('/orders'))),
      await statusOf(axios.get(location.protocol === 'blob:' ? origin + '/orders' : 'orders')),
    ]);
  };`;
  const { api } = await startServing(t, {
    '/index.html': '<!doctype html>',
    '/worker.js': worker,
    '/axios.js': read('node_modules/axios/dist/esm/axios.js'),
  });
  await api.register();
  const page = await (await newProfile(t)).newPage();
  await page.goto(`${api.url}/index.html`);

  for (const source of [undefined, worker]) {
    const statuses = await page.evaluate(
      ([source, credentials]) => {
        const url = source
          ? URL.createObjectURL(new Blob([source], { type: 'text/javascript' }))
          : '/worker.js';
        const worker = new Worker(url, { type: 'module' });
        worker.postMessage(credentials);
        return new Promise((resolve) => (worker.onmessage = ({ data }) => resolve(data)));
      },
      [source, DEMO],
    );
    t.deepEqual(statuses, [200, 200]);
  }
});

slow('in workerd the client logs in, sends its token, refreshes and logs out', async (t) => {
  const { api, clock, rows } = await startApp(t);
  const [cwd, port] = [tempFolder(t), await freePort()];
  copyFileSync(join(ROOT, CLIENT), join(cwd, 'retoken.js'));
  writeFileSync(
    join(cwd, 'worker.js'),
    `import { createClient } from 'retoken.js';
     const client = createClient({ baseUrl: '${api.url}' });
     export default {
       async fetch(request) {
         const [call, ...args] = await request.json();
         const result = await client[call](...args).catch((error) => ({ failure: error.message }));
         return result instanceof Response ? result : Response.json(result ?? {});
       },
     };`,
  );
  writeFileSync(
    join(cwd, 'config.capnp'),
    `using Workerd = import "/workerd/workerd.capnp";
     const config :Workerd.Config = (
       services = [
         (name = "main", worker = (
           compatibilityDate = "2025-09-01",
           modules = [
             (name = "worker.js", esModule = embed "worker.js"),
             (name = "retoken.js", esModule = embed "retoken.js"),
           ],
           globalOutbound = "api",
         )),
         (name = "api", external = (address = "${new URL(api.url).host}", http = ())),
       ],
       sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
     );`,
  );
  const program = createRequire(import.meta.url)('workerd').default;
  const { isRunning, output } = launchGroup(t, program, ['serve', 'config.capnp'], { cwd });
  const call = async (...args) => (await clientFor(`http://127.0.0.1:${port}`).post('/', args)).body;
  await eventually('workerd listens', () => {
    if (!isRunning()) throw new Error(output.stderr);
    return call('logout').catch(() => false);
  });

  t.like(await call('register', DEMO), { name: 'demo', failure: undefined });
  t.like(await call('fetch', '/orders'), { name: 'demo' });
  clock.advance(PAST_GRACE);
  t.like(await call('fetch', '/orders', { method: 'POST', body: 'a body' }), { name: 'demo' });
  await call('logout');
  t.deepEqual(await rows('sessions'), []);
});

/** A window of jsdom with the client as `retoken`. Jest's has no `TextDecoder` and no `fetch`. */
async function inJsdom(t, url, globals) {
  const { JSDOM } = await import('jsdom');
  const { window } = new JSDOM('', { url, runScripts: 'outside-only' });
  t.teardown(() => window.close());
  Object.assign(window, { TextDecoder: undefined }, globals);
  const entryPoints = [join(ROOT, CLIENT)];
  const { outputFiles } = await build({ entryPoints, format: 'iife', globalName: 'retoken', write: false });
  return window.eval(`${outputFiles[0].text}; retoken.createClient()`);
}

slow('under jsdom the client reads a token, and names what it lacks for a request', async (t) => {
  const { api } = await startApp(t);
  const username = 'Zoë 100%41 😀';
  const client = await inJsdom(t, api.url);
  t.is((await client.setPair(await api.register(username))).name, username);
  for (const call of [client.login({ ...DEMO, username }), client.fetch('/orders')].map((sent) =>
    sent.catch(String),
  ))
    t.regex(await call, /Request is not defined/);
});

slow("under jsdom with Node's fetch the client logs in and sends its token", async (t) => {
  const { api } = await startApp(t);
  const client = await inJsdom(t, api.url, { fetch, Request, AbortController });
  await client.register(DEMO);
  t.is((await client.fetch('/orders')).status, 200);
});
