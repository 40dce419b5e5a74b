import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import ava from 'ava';
import axiosInNode from 'axios';
import { attachAxios, createClient } from 'retoken/browser';
import { startApp } from '../support/app.js';
import {
  DEMO,
  nameIn,
  NEAR_EXPIRY,
  PAST_GRACE,
  startScene,
  startStranger,
  storedIn,
  test,
} from '../support/browser.js';

/*
 * Each of these runs in the page. It attaches a library, and defines `send(url, options)`, which resolves to
 * `{status, body}` or `{failure}`. `hooks` lists the calls of the app's own interceptors or events.
 */

function withAxios(adapter) {
  const instance = window.axios.create({ adapter, responseType: 'text' });
  instance.interceptors.request.use((config) => (window.hooks.push('request'), config));
  window.detach = retoken.attachAxios(auth, instance);
  instance.interceptors.response.use((response) => (window.hooks.push('response'), response));

  window.send = (url, { json, form, headers } = {}) => {
    const aborting = new AbortController();
    window.abort = () => aborting.abort();
    const data = json ?? form;
    return instance({ url, method: data ? 'post' : 'get', data, headers, signal: aborting.signal }).then(
      ({ status, data }) => ({ status, body: data }),
      (error) =>
        error.response
          ? { status: error.response.status, body: JSON.stringify(error) }
          : { failure: window.axios.isCancel(error) ? 'abort' : error.code },
    );
  };
}

function withJQuery() {
  const { $ } = window;
  $(document)
    .on('ajaxSend', () => window.hooks.push('request'))
    .on('ajaxSuccess ajaxError', () => window.hooks.push('response'));
  window.detach = retoken.attachJQuery(auth, $);

  window.send = (url, { json, form, headers } = {}) => {
    const data = json ? JSON.stringify(json) : form;
    const method = data ? 'POST' : 'GET';
    const request = $.ajax({
      url,
      method,
      data,
      headers,
      dataType: 'text',
      processData: false,
      contentType: false,
    });
    window.abort = () => void request.abort();
    return request.then(
      (body) => ({ status: request.status, body }),
      ({ status }, _kind, error) => (status ? { status, body: '' } : { failure: error.code ?? error }),
    );
  };
}

async function startWith(t, script, attach, argument) {
  const scene = await startScene(t);
  await scene.tab.addScriptTag({ url: script });
  await scene.tab.evaluate(() => (window.hooks = []));
  await scene.tab.evaluate(attach, argument);
  const send = (url, options) =>
    scene.tab.evaluate((args) => window.send(...args), [new URL(url, scene.api.url).href, options]);
  return { ...scene, send };
}

for (const [library, ...setup] of [
  ['axios', '/axios.js', withAxios, 'xhr'],
  ['axios on fetch', '/axios.js', withAxios, 'fetch'],
  ['jQuery 4', '/jquery4.js', withJQuery],
  ['jQuery 3', '/jquery3.js', withJQuery],
]) {
  test(`${library} renews, refreshes and retries once, unseen by the app's hooks`, async (t) => {
    const { tab, send, clock, count, api } = await startWith(t, ...setup);
    clock.advance(NEAR_EXPIRY);
    t.is(JSON.parse((await send('/orders')).body).name, 'demo');
    t.is(await tab.evaluate(() => auth.user.iat), clock() / 1000);

    clock.advance(PAST_GRACE);
    t.deepEqual(await send('/echo', { json: { note: 'Zoë' } }), { status: 200, body: '{"note":"Zoë"}' });
    t.deepEqual(await tab.evaluate(() => window.hooks), ['request', 'response', 'request', 'response']);

    clock.advance(PAST_GRACE);
    const { body } = await tab.evaluate((url) => {
      const form = new FormData();
      form.set('file', new Blob(['the content']), 'notes.txt');
      return window.send(url, { form });
    }, `${api.url}/echo`);
    t.regex(body, /filename="notes.txt"[^]*the content/);

    const refused = await send('/never');
    t.is(refused.status, 401);
    t.false(refused.body.includes('Bearer'), 'an error that is logged holds no token');
    t.deepEqual([count('/echo'), count('/never')], [4, 2]);
  });

  test(`${library} sends the token only where it belongs, and ignores another origin's ReToken`, async (t) => {
    const { tab, send, clock, api, requests } = await startWith(t, ...setup);
    const before = await storedIn(tab);
    clock.advance(NEAR_EXPIRY);
    const stranger = await startStranger(t, {
      headers: { ReToken: (await api.me(before.access_token)).renewal },
    });

    t.is((await send(stranger.url)).status, 200);
    t.is(stranger.seen[0].authorization, undefined);
    t.deepEqual(await storedIn(tab), before);

    await send('/orders', { headers: { authorization: 'Bearer mine' } });
    await tab.evaluate(() => window.detach());
    await send('/orders');
    t.deepEqual(
      requests.slice(1).map(({ headers }) => headers.authorization),
      ['Bearer mine', undefined],
    );
  });

  test(`${library} reports a failed refresh and an abort, and the user stays signed in`, async (t) => {
    const { tab, send, clock, interfere, hold, count } = await startWith(t, ...setup);
    clock.advance(PAST_GRACE);
    interfere('/auth/refresh', (ctx) => void (ctx.status = 503));
    t.deepEqual(await send('/orders'), { failure: 'unavailable' });
    t.is(await nameIn(tab), 'demo');

    const refresh = hold('/auth/refresh');
    const aborted = send('/aborted');
    await refresh.reached;
    await tab.evaluate(() => window.abort());
    t.deepEqual(await aborted, { failure: 'abort' });
    refresh.release();
    t.is((await send('/orders')).status, 200);
    t.is(count('/aborted'), 1);
  });
}

test('a synchronous jQuery request carries the token', async (t) => {
  const { tab, api } = await startWith(t, '/jquery3.js', withJQuery);
  t.is(await tab.evaluate((url) => window.$.ajax({ url, async: false }).responseJSON.name, api.url), 'demo');
});

ava(
  'in Node, axios gives the 401 for a body that can be read only once, and the next call works',
  async (t) => {
    const bodies = [];
    const mount = (app, auth) =>
      app
        .use(auth.routes())
        .use(auth.protect())
        .use(async (ctx) => void (ctx.body = bodies.push(await text(ctx.req))));
    const { api, clock } = await startApp(t, {}, { mount });
    const client = createClient({ baseUrl: api.url });
    await client.register(DEMO);
    const instance = axiosInNode.create({ baseURL: api.url, proxy: false });
    attachAxios(client, instance);
    const upload = () => instance.post('/upload', Readable.from(['the whole ', 'body']));

    clock.advance(PAST_GRACE);
    t.is((await t.throwsAsync(upload)).status, 401);
    await upload();
    t.deepEqual(bodies, ['the whole body']);
  },
);
