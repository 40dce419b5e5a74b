// The client with a key, outside a browser.
import axios from 'axios';
import test from 'ava';
import * as oauth from 'oauth4webapi';
import { attachAxios, browserKey, createClient, tokenWithProof } from 'retoken/browser';
import { startApp } from '../support/app.js';
import { listen, PASSWORD } from '../support/http.js';
import { newProofKey } from '../support/proofs.js';
import { startServiceApp } from '../support/service-app.js';

const DEMO = { username: 'demo', password: PASSWORD };

function memoryStorage(items = new Map()) {
  return {
    getItem: (key) => items.get(key),
    setItem: (key, value) => items.set(key, value),
    removeItem: (key) => items.delete(key),
  };
}

function signerOf(alg) {
  const { privateKey, sign } = newProofKey(alg);
  // By mistake, with its private half.
  return { publicJwk: { ...privateKey.export({ format: 'jwk' }), ...(alg === 'PS256' && { alg }) }, sign };
}

for (const alg of ['ES256', 'PS256', 'RS256', 'Ed25519']) {
  for (const [kind, keyOf] of Object.entries({
    'a CryptoKeyPair': oauth.generateKeyPair,
    'a signer': signerOf,
  })) {
    test(`with ${kind} for ${alg}, it logs in, slides and refreshes`, async (t) => {
      const { api, clock, auth } = await startApp(t, { dpop: 'required' });
      const client = createClient({ baseUrl: api.url, dpop: await keyOf(alg) });
      await client.register(DEMO);
      const url = 'wss://app.test/live';
      const { token, proof } = await tokenWithProof(client, url);
      t.is((await auth.verify(token, { proof, url })).name, 'demo');
      // To the client, each of these looks like a jump of its own clock.
      for (const pause of [0, '15m', '2h']) {
        clock.advance(pause);
        t.is((await client.fetch('/orders?a=b', { method: 'POST' })).status, 200);
      }
      await client.reauthenticate(DEMO);
      await client.logout({ scope: 'all' });
      t.deepEqual((await auth.sessions()).items, []);
    });
  }
}

test("oauth4webapi takes the client's proofs, and gets none beside an unbound token", async (t) => {
  for (const dpop of ['on', 'off']) {
    const { api } = await startServiceApp(t, { dpop });
    const server = (await api.get('/.well-known/oauth-authorization-server')).body;
    const theirs = await listen(t, ({ url, headers }, response) =>
      oauth
        .validateJwtAccessToken(server, new Request(theirs.url + url, { headers }), 'api', {
          [oauth.allowInsecureRequests]: true,
        })
        .then(
          ({ cnf }) => response.end(cnf ? 'on' : 'off'),
          (error) => response.end(error.message),
        ),
    );
    const client = createClient({
      baseUrl: api.url,
      origins: [theirs.url],
      dpop: await oauth.generateKeyPair('ES256'),
    });
    await client.register(DEMO);
    t.is(await (await client.fetch(`${theirs.url}/orders?a=b#c`)).text(), dpop);
  }
});

test('fetch and axios follow a redirect with a new proof, and do the write once', async (t) => {
  let writes = 0;
  const mount = (app, auth) =>
    app
      .use(auth.routes())
      .use(auth.protect())
      .use((ctx) => {
        if (ctx.method === 'POST') writes++;
        if (ctx.path === '/done') ctx.body = ctx.method + ctx.search;
        else
          Object.assign(ctx, { status: 303 }).redirect(ctx.path === '/orders' ? '/orders/7' : '/done?id=7');
      });
  const { api } = await startApp(t, { dpop: 'on' }, { mount });
  const client = createClient({ baseUrl: api.url, dpop: signerOf() });
  await client.register(DEMO);
  t.is(await (await client.fetch('/orders', { method: 'POST', body: 'one' })).text(), 'GET?id=7');
  for (const adapter of ['http', 'fetch']) {
    const instance = axios.create({ baseURL: api.url, adapter, proxy: false });
    attachAxios(client, instance);
    t.is((await instance.post('/orders', { item: 1 }, { params: { a: 'b' } })).data, 'GET?id=7');
  }
  t.is(writes, 3);
});

test.serial('a run with another key logs out and says why, and one with none stays signed in', async (t) => {
  const { api, auth } = await startApp(t, { dpop: 'on' });
  const options = { baseUrl: api.url, storage: memoryStorage() };
  await createClient({ ...options, dpop: signerOf() }).register(DEMO);

  const keyless = createClient(options);
  await t.throwsAsync(keyless.fetch('/orders'), { code: 'invalid_dpop_proof', message: /the option dpop/ });
  t.is(keyless.status, 'signed-in');

  const { warn } = console;
  t.teardown(() => (console.warn = warn));
  const warnings = [];
  console.warn = (warning) => warnings.push(String(warning));
  const ended = new Promise((resolve) => auth.on('session_ended', resolve));
  const other = createClient({ ...options, dpop: signerOf() });
  await t.throwsAsync(other.fetch('/orders'), { code: 'invalid_dpop_proof', message: /key is gone/ });
  t.is(other.status, 'signed-out');
  t.is((await ended).reason, 'logged out');

  t.is((await createClient({ baseUrl: api.url, dpop: browserKey() }).login(DEMO)).cnf, undefined);
  t.regex(warnings.join('\n'), /key is gone.*\n.*cannot keep a key/);
});

test('tokenWithProof mends a clock that has jumped, and takes a path', async (t) => {
  const { api, auth, clock } = await startApp(t, { dpop: 'on' });
  const client = createClient({ baseUrl: api.url, dpop: signerOf() });
  await client.register(DEMO);
  clock.advance('2m');
  const { token, proof } = await tokenWithProof(client, '/live');
  t.is((await auth.verify(token, { proof, url: `${api.url}/live` })).name, 'demo');
});

test.serial('a write whose proof has grown old in a queue is sent again, and done once', async (t) => {
  const { api, clock } = await startApp(t, { dpop: 'on' });
  let waited = 0;
  const now = performance.now.bind(performance);
  performance.now = () => now() + waited;
  t.teardown(() => delete performance.now);
  const answers = [];
  async function slowly(request, init) {
    if (!request.url.endsWith('/orders')) return fetch(request, init);
    if (!waited) clock.advance(`${(waited = 200_000)}ms`);
    const response = await fetch(request, init);
    answers.push(response.status);
    return response;
  }
  const client = createClient({ baseUrl: api.url, dpop: signerOf(), fetch: slowly });
  await client.register(DEMO);
  await client.fetch('/orders', { method: 'POST', body: 'a photo' });
  t.deepEqual(answers, [401, 200]);
});
