// Bound tokens, behind the example configurations in the real proxies.
import { once } from 'node:events';
import ava from 'ava';
import { createClient, tokenWithProof } from 'retoken/browser';
import { WebSocket } from 'ws';
import { startBehind } from '../support/behind-proxy.js';
import { PASSWORD } from '../support/http.js';
import { boundHeaders, holderAt, newProofKey } from '../support/proofs.js';
import { PROXIES } from '../support/proxies.js';
import { startServiceApp } from '../support/service-app.js';

for (const name of ['nginx', 'Caddy', 'Traefik']) {
  const test = (title, run) => PROXIES[name].test(`${name}: ${title}`, run);

  async function start(t) {
    const { front, clock } = await startBehind(t, name, { dpop: 'on' });
    const key = newProofKey();
    const client = createClient({ baseUrl: front.url, dpop: { publicJwk: key.jwk, sign: key.sign } });
    await client.register({ username: 'demo', password: PASSWORD });
    return { front, clock, client, holder: holderAt({ api: front, clock }, key) };
  }

  test('a proof counts for its own method and URL, once, whatever the client says of those', async (t) => {
    const { front, clock, client, holder } = await start(t);
    const token = await client.accessToken();
    const headers = boundHeaders(token, holder.proof('DELETE', '/orders/7', { token }));
    const lies = { 'X-Forwarded-Method': 'DELETE', 'X-Forwarded-Uri': '/orders/7' };
    t.is((await front.send('GET', '/orders/7', { headers: { ...headers, ...lies } })).status, 401);
    t.is((await front.send('DELETE', '/orders/8', { headers: { ...headers, ...lies } })).status, 401);
    const elsewhere = { url: 'http://other.test/orders', headers: { 'X-Forwarded-Host': 'other.test' } };
    t.is((await holder.get('/orders', token, elsewhere)).status, 401);
    const prefixed = { url: `${front.url}/v2/auth/me`, headers: { 'X-Forwarded-Prefix': '/v2' } };
    t.is((await holder.get('/auth/me', token, prefixed)).status, 401);
    t.is((await front.get('/orders', token)).status, 401);

    const done = await front.send('DELETE', '/orders/7?why=none', { headers });
    t.is(done.body.headers['x-auth-subject'], client.user.sub);
    const again = await front.send('DELETE', '/orders/7', { headers });
    t.regex(again.headers.get('WWW-Authenticate'), /^DPoP .*proof_fault="used"/);

    for (const path of ['/caf%C3%A9/a%20b', '/a|b[c]', `/orders?q=${'x'.repeat(3000)}`])
      t.is((await holder.get(path, token)).status, 200, path.slice(0, 20));
    t.is((await holder.get('/staff', token)).status, 403);
    clock.advance('2h');
    t.is((await client.fetch('/orders', { method: 'PUT', body: 'after a refresh' })).status, 200);
  });

  test('a WebSocket opens with a token and its proof', async (t) => {
    const { front, client } = await start(t);
    const url = `${front.url.replace('http', 'ws')}/live`;
    async function greeting(how) {
      const [query, headers] = how(await tokenWithProof(client, url));
      const socket = new WebSocket(url + query, { headers });
      t.teardown(() => socket.terminate());
      return once(socket, 'message').then(
        ([data]) => String(data),
        ({ message }) => message,
      );
    }
    t.is(await greeting(({ token, proof }) => ['', boundHeaders(token, proof)]), client.user.sub);
    t.regex(await greeting(({ token }) => [`?access_token=${token}`]), /401/);
    if (name !== 'Traefik')
      t.is(await greeting(({ token, proof }) => [`?access_token=${token}&dpop=${proof}`]), client.user.sub);
  });
}

ava("Envoy's check takes the URL from the path that is appended", async (t) => {
  const service = await startServiceApp(t, { dpop: 'on' });
  const holder = holderAt(service);
  const { access_token: token } = await service.auth.issue({
    subject: 'user-1',
    roles: ['staff'],
    jkt: holder.jkt,
  });
  const ask = (path, headers) =>
    holder.send('PUT', `/auth/check/envoy?role=staff&path=${path}`, token, {
      url: `${service.api.url}/orders`,
      headers,
    });
  t.is((await ask('/orders?path=/other')).status, 200);
  t.is((await ask('/other?path=/orders', { 'X-Forwarded-Uri': '/orders' })).status, 401);
});
