// A redirect may follow a write that has been done, and may lead to anybody.
import ava from 'ava';
import axios from 'axios';
import { attachAxios, createClient } from 'retoken/browser';
import { startApp } from '../support/app.js';
import { DEMO, PAST_GRACE, startScene, startStranger, test } from '../support/browser.js';

/** An app whose `/away?to=URL` does its work and redirects, and whose `/never` answers 401. */
async function startRedirecting(t, settings = {}) {
  const done = [];
  const mount = (app, auth) =>
    app
      .use(auth.routes())
      .use((ctx, next) => (ctx.path === '/moved' ? ctx.redirect('/orders') : next()))
      .use(auth.protect())
      .use((ctx) => {
        ctx.status = { '/away': 303, '/never': 401 }[ctx.path] ?? 200;
        if (ctx.path !== '/away') return;
        done.push(ctx.method);
        ctx.set('Location', ctx.query.to);
      });
  const started = await startApp(t, settings, { mount });
  const client = createClient({ baseUrl: started.api.url, ...settings });
  await client.register(DEMO);
  return { ...started, client, done };
}

function axiosWith(client, baseURL, options) {
  const instance = axios.create({ baseURL, proxy: false, validateStatus: null, ...options });
  attachAxios(client, instance);
  return (method, url) => instance({ method, url });
}

for (const [library, senderOf] of [
  ['fetch', (client) => (method, url) => client.fetch(url, { method })],
  ['axios', axiosWith],
  ['axios on fetch', (client, url) => axiosWith(client, url, { adapter: 'fetch' })],
]) {
  ava(`in Node, ${library} sends a POST once if a 401 follows its redirect`, async (t) => {
    const { client, api, done, clock } = await startRedirecting(t);
    const send = senderOf(client, api.url);
    const stranger = await startStranger(t, { status: 401 });
    const before = client.user;

    t.is((await send('POST', `/away?to=${stranger.url}`)).status, 401);
    t.deepEqual(done, ['POST']);
    t.is(client.user, before, "another origin's 401 causes no refresh");
    t.is((await send('POST', '/away?to=/never')).status, 401);
    t.deepEqual(done, ['POST', 'POST']);

    clock.advance(PAST_GRACE);
    t.is((await send('GET', '/moved')).status, 200, 'a read is still repeated');
    clock.advance(PAST_GRACE);
    t.is((await send('POST', '/orders')).status, 200, 'so is a write that was not redirected');
  });
}

ava(
  "in Node, axios takes a custom header along only to the client's origins, and calls the app's hooks",
  async (t) => {
    const { client, api } = await startRedirecting(t, { header: 'X-Token' });
    const calls = [];
    const send = axiosWith(client, api.url, { beforeRedirect: () => calls.push('beforeRedirect') });
    const stranger = await startStranger(t);
    await send('GET', `/away?to=${stranger.url}`);
    t.like(stranger.seen, [{ 'x-token': undefined }]);
    t.is((await send('GET', '/moved')).status, 200);

    const env = { fetch: (...args) => (calls.push('fetch'), fetch(...args)) };
    await axiosWith(client, api.url, { adapter: 'fetch', env })('GET', '/orders');
    t.deepEqual(calls, ['beforeRedirect', 'beforeRedirect', 'fetch']);
  },
);

ava('a login does not follow a redirect, which would take the password along', async (t) => {
  const stranger = await startStranger(t);
  const moved = await startStranger(t, { status: 307, headers: { Location: stranger.url } });
  await t.throwsAsync(createClient({ baseUrl: moved.url }).login(DEMO), { code: 'unavailable' });
  t.deepEqual(stranger.seen, []);
});

test('in a page, every library sends a POST once if a 401 follows its redirect', async (t) => {
  const { tab, api, interfere, count } = await startScene(t);
  const stranger = await startStranger(t, { status: 401 });
  interfere('/away', (ctx) => void Object.assign(ctx, { status: 303 }).set('Location', ctx.query.to));
  for (const url of ['/axios.js', '/jquery4.js']) await tab.addScriptTag({ url });
  await tab.evaluate(() => {
    retoken.attachAxios(auth, window.axios);
    retoken.attachJQuery(auth, window.$);
    window.senders = {
      fetch: (url) => auth.fetch(url, { method: 'POST' }),
      axios: (url) => window.axios.post(url),
      'axios on fetch': (url) => window.axios.post(url, '', { adapter: 'fetch' }),
      jQuery: (url) => window.$.post(url),
    };
  });

  for (const library of ['fetch', 'axios', 'axios on fetch', 'jQuery']) {
    for (const to of [stranger.url, '/never']) {
      const before = count('/away');
      const status = await tab.evaluate(
        async ([library, url]) => {
          const statusOf = ({ status }) => status;
          return window.senders[library](url).then(statusOf, statusOf);
        },
        [library, `${api.url}/away?to=${to}`],
      );
      t.deepEqual([status, count('/away') - before], [401, 1], `${library} to ${to}`);
    }
  }
});

ava('in Node, a mock adapter may answer with a bare path as its address', async (t) => {
  const { client, api } = await startRedirecting(t);
  const adapter = async (config) => ({
    status: 200,
    headers: {},
    config,
    request: { responseURL: config.url },
  });
  t.is((await axiosWith(client, api.url, { adapter })('GET', '/orders')).status, 200);
});
