// A verifier that reaches its service, or another issuer, through tinyproxy.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import test from 'ava';
import { createVerifier } from 'retoken/verifier';
import { makeCertificates, OPENSSL } from '../support/certificates.js';
import { tempFolder } from '../support/folders.js';
import { freePort } from '../support/http.js';
import { newKey, PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { findProgram, launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';
import { testWith } from '../support/skipping.js';
import { launchVerifier, startService, verifierFor } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const TINYPROXY = findProgram('tinyproxy');
const testWithProxy = testWith(TINYPROXY && OPENSSL, 'tinyproxy and openssl');
/** The proxy's connections come from this address, and the servers take no others. */
const PROXY_ADDRESS = '127.0.0.2';

async function startProxy(t) {
  const [port, config] = [await freePort(), join(tempFolder(t), 'config')];
  writeFileSync(
    config,
    `Listen 127.0.0.1\nPort ${port}\nBind ${PROXY_ADDRESS}\nBasicAuth user secret\nTimeout 60\n`,
  );
  const running = launch(TINYPROXY, ['-d', '-c', config]);
  t.teardown(() => running.kill());
  await eventually('tinyproxy listens', () => running.output.stdout.includes('Accepting connections'));
  return `http://user:secret@127.0.0.1:${port}`;
}

async function serveBehindFirewall(t, handle, names = ['127.0.0.1']) {
  const { ca, cert, key } = makeCertificates(tempFolder(t), names);
  const agents = new Set();
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (request, response) => {
    agents.add(request.headers['user-agent']);
    handle(request, response);
  }).on('connection', (socket) => socket.remoteAddress === PROXY_ADDRESS || socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return {
    server,
    agents,
    url: `https://127.0.0.1:${server.address().port}`,
    env: { NODE_EXTRA_CA_CERTS: ca },
  };
}

testWithProxy('either kind of verifier reaches its service through a proxy, and names itself', async (t) => {
  const { app, auth } = await startService(t, {}, { clock: Date.now });
  const { server, url, env, agents } = await serveBehindFirewall(t, app.callback());
  const proxy = await startProxy(t);
  for (const follow of [true, false]) {
    const { api } = await launchVerifier(t, url, { proxy, follow }, env);
    const { access_token } = await auth.issue({ subject: 'user-1' });
    t.is((await api.get('/', access_token)).status, 200);
    server.closeAllConnections();
    await auth.revoke({ subject: 'user-1' });
    await eventually(
      'it is connected again',
      async () => (await api.get('/', access_token)).error === 'token_revoked',
    );
  }
  t.deepEqual([...agents], ['retoken']);
});

testWithProxy("a trusted issuer's document and keys are fetched through a proxy", async (t) => {
  const { jwk, signing } = newKey();
  const { url, env, agents } = await serveBehindFirewall(t, (request, response) =>
    response.end(
      JSON.stringify(
        request.url === '/keys' ? { keys: [jwk] } : { issuer: PARTNER.issuer, jwks_uri: `${url}/keys` },
      ),
    ),
  );
  const token = await partnerToken({}, signing);
  for (const [proxy, status] of [
    [await startProxy(t), 200],
    ['', 503],
  ]) {
    const trust = { ...PARTNER, authority: url, proxy };
    const { api } = await launchVerifier(t, undefined, { verifierKey: undefined, trust }, env);
    t.is((await api.get('/', token)).status, status);
  }
  t.deepEqual([...agents], ['retoken']);
});

testWithProxy("through a proxy, the certificate must still be the service's", async (t) => {
  const { app, auth } = await startService(t, {}, { clock: Date.now });
  const { url, env, agents } = await serveBehindFirewall(t, app.callback(), ['localhost']);
  const { api } = await launchVerifier(t, url, { proxy: await startProxy(t), follow: false }, env);
  t.is((await api.get('/', (await auth.issue({ subject: 'user-1' })).access_token)).status, 503);
  t.is(agents.size, 0);
});

testWithProxy("a proxy's refusal is an outage that names the proxy, and not its password", async (t) => {
  const proxy = (await startProxy(t)).replace('secret', 'mistaken');
  const verifier = await verifierFor(t, `https://127.0.0.1:${await freePort()}`, { proxy, follow: false });
  const { cause } = await t.throwsAsync(verifier.verify(await partnerToken()), { code: 'unavailable' });
  t.regex(cause.message, /^The proxy 127.0.0.1:\d+ answered 40[17]\.$/);
});

onlyWithAll(test)('a connection to a proxy that never answers is given up', async (t) => {
  const closed = [];
  const silent = createTcpServer((socket) => closed.push(once(socket.resume(), 'close')));
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => silent.close());
  const proxy = `127.0.0.1:${silent.address().port}`;
  await verifierFor(t, `https://127.0.0.1:${await freePort()}`, { proxy, follow: false });
  t.is((await Promise.all(closed)).length, 1);
});

test('plain http never goes through the proxy', async (t) => {
  const { api, auth } = await startService(t, {}, { clock: Date.now });
  const verifier = await verifierFor(t, api.url, { proxy: `http://127.0.0.1:${await freePort()}` });
  t.is((await verifier.verify((await auth.issue({ subject: 'user-1' })).access_token)).sub, 'user-1');
});

test('a proxy that is no http URL, or that nothing would use, stops the start', async (t) => {
  const trust = { ...PARTNER, secret: SHARED_SECRET };
  const proxy = 'http://127.0.0.1:3128';
  await t.throwsAsync(createVerifier({ trust, proxy }), { message: /proxy needs the option service/ });
  await t.throwsAsync(createVerifier({ trust: { ...trust, proxy } }), { message: /takes no proxy/ });
  await t.throwsAsync(verifierFor(t, 'https://127.0.0.1', { proxy: 'socks5://127.0.0.1' }), {
    message: /proxy must be a URL/,
  });
  await t.throwsAsync(verifierFor(t, 'https://127.0.0.1', { proxy: 'http://app:100%@127.0.0.1' }), {
    message: /proxy has a % that encodes nothing/,
  });
});
