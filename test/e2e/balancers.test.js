// The manual's configurations for two processes, in the real proxies.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { SERVICE_KEY, VERIFIER_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { freePort, listen, timesInTurn } from '../support/http.js';
import { sampleWith } from '../support/manual.js';
import { PROXIES } from '../support/proxies.js';
import { onlyWithAll } from '../support/quick.js';
import { rawConnection } from '../support/service-app.js';
import { SECRET } from '../support/stores.js';
import { askFeed } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

function caddyBlock() {
  const block = sampleWith('docs/deploy.md', 'health_uri');
  const isOld = /^v?2\.6\./.test(execFileSync('caddy', ['version'], { encoding: 'utf8' }));
  return isOld ? block.replace('health_uri', 'buffer_requests\n$&') : block;
}

const CONFIGS = {
  nginx: (address) => sampleWith('docs/verifiers.md', 'proxy_next_upstream').replace('443 ssl', address),
  Caddy: (address) => `{\nadmin off\n}\nhttp://${address} {\nbind 127.0.0.1\n${caddyBlock()}}`,
  Traefik: () => sampleWith('docs/deploy.md', 'healthCheck'),
};

/** Starts a service that is held up in its start: its database never answers. */
async function startLoading(t, port) {
  const database = createServer((socket) => socket.on('error', () => {}).resume());
  await once(database.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => database.close());
  const databaseUrl = `postgres://retoken@127.0.0.1:${database.address().port}/retoken`;
  const running = deployment(t, { port, databaseUrl, secret: SECRET, issuer: 'retoken' }).run(['serve']);
  await Promise.race([once(database, 'connection'), running]);
}

onlyWithAll(test.serial)('a service refuses connections until it can answer them', async (t) => {
  const port = await freePort();
  await startLoading(t, port);
  const socket = connect(port, '127.0.0.1');
  t.teardown(() => socket.destroy());
  await t.throwsAsync(once(socket, 'connect'), { code: 'ECONNREFUSED' });
});

onlyWithAll(test.serial)(
  'an idle connection outlasts those of Traefik, Caddy and Google Cloud, or KEEP_ALIVE',
  async (t) => {
    const { serve } = deployment(t);
    t.is((await (await serve()).api.get('/healthz')).headers.get('Keep-Alive'), 'timeout=620');
    const { socket, closed } = await rawConnection((await serve({ settings: { keepAlive: '1s' } })).url);
    socket.write('GET /healthz HTTP/1.1\r\nHost: retoken\r\n\r\n');
    t.regex(await closed, /Keep-Alive: timeout=1\r/);
  },
);

for (const [name, configFor] of Object.entries(CONFIGS)) {
  async function startBalancer(t, ports, checkEvery = '1s') {
    const front = await PROXIES[name].start(t, (address) =>
      configFor(address)
        .replace(/(?<=interval:? )1s/, checkEvery)
        .replace(/10\.0\.0\.(\d):3000/g, (_, n) => `127.0.0.1:${ports[n - 1]}`),
    );
    await eventually('it has its routes', async () => (await front.get('/healthz')).status === 200);
    return front;
  }

  async function servesEach(t, front) {
    for (let n = 0; n < 4; n++) {
      const { status, body } = await front.post(
        '/admin/sessions',
        { subject: 'user-1' },
        { token: SERVICE_KEY },
      );
      t.is(status, 201);
      t.is((await front.me(body.access_token)).status, 200);
      t.is((await askFeed(front, '/terms', {})).status, 200);
    }
  }

  const KEYS = { serviceKey: SERVICE_KEY, verifierKey: VERIFIER_KEY };

  PROXIES[name].test(`${name}: reads and writes pass by a process that is paused`, async (t) => {
    t.timeout(45_000);
    const { serve } = deployment(t, KEYS);
    const [awake, paused] = [await serve(), await serve()];
    const front = await startBalancer(
      t,
      [paused, awake].map(({ url }) => new URL(url).port),
    );
    // With SQLite, a process that is stopped in the middle of a write would hold up every other writer.
    await sleep(500);
    paused.child.kill('SIGSTOP');
    if (name !== 'nginx') await eventually('a health check has failed', () => answersInARow(front, 30));
    await servesEach(t, front);
  });

  PROXIES[name].test(`${name}: reads and writes pass by a process that is starting`, async (t) => {
    t.timeout(45_000);
    const { serve } = deployment(t, KEYS);
    const ports = await timesInTurn(2, freePort);
    const [restarting] = await Promise.all(ports.map((port) => serve({ settings: { port } })));
    // So that no health check spares the proxy a second try.
    const front = await startBalancer(t, ports, '1h');
    await restarting.kill('SIGTERM');
    await startLoading(t, ports[0]);
    await servesEach(t, front);
  });

  PROXIES[name].test(`${name}: a write whose answer is lost is not sent again`, async (t) => {
    const writes = [];
    function dropWrites(request, response) {
      if (request.method === 'GET') return response.end();
      writes.push(request.method);
      request.resume().on('end', () => request.socket.destroy());
    }
    const servers = [await listen(t, dropWrites), await listen(t, dropWrites)];
    const front = await startBalancer(
      t,
      servers.map(({ url }) => new URL(url).port),
    );
    const methods = ['POST', 'PATCH', 'DELETE'];
    for (const method of methods)
      t.is((await front.send(method, '/admin/users/1', { json: {} })).status, 502);
    t.deepEqual(writes, methods);
  });
}

async function answersInARow({ url }, count) {
  const ask = () =>
    fetch(`${url}/healthz`, { signal: AbortSignal.timeout(500) }).then((answer) => answer.text());
  return timesInTurn(count, ask).catch(() => false);
}
