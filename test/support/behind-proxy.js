// The service and an app, behind one of the example configurations in its real proxy.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { WebSocketServer } from 'ws';
import { noteRun } from './examples.js';
import { read } from './manual.js';
import { PROXIES } from './proxies.js';
import { startServiceApp } from './service-app.js';
import { eventually } from './waiting.js';

/** An app that knows nothing of tokens. It answers with what it was sent, and allows caching but at /quiet. */
async function startEcho(t) {
  const server = createServer({ maxHeaderSize: 28 * 1024 }, async (request, response) => {
    const { url, headers } = request;
    const body = Buffer.concat(await request.toArray()).toString();
    response.writeHead(url === '/broken' ? 500 : 200, {
      'Content-Type': 'application/json',
      ...(url !== '/quiet' && { 'Cache-Control': ['public', 'max-age=600'] }),
    });
    response.end(JSON.stringify({ url, body, headers }));
  });
  new WebSocketServer({ server }).on('connection', (socket, { headers }) =>
    socket.send(headers['x-auth-subject']),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

export const EXAMPLES = {
  nginx: 'examples/nginx.conf',
  Caddy: 'examples/Caddyfile',
  Traefik: 'examples/traefik.yaml',
};

/** The example, or `config`, with its three ports replaced. `clientAt` makes a client for the proxy's port, if it is no plain one. */
export async function startInFront(t, name, retokenUrl, { config = read(EXAMPLES[name]), clientAt } = {}) {
  const app = await startEcho(t);
  const plain = await PROXIES[name].start(t, (address) =>
    config
      .replaceAll('127.0.0.1:3000', new URL(retokenUrl).host)
      .replaceAll('127.0.0.1:4000', app)
      .replaceAll(':8080', `:${address.split(':')[1]}`),
  );
  const front = clientAt?.(new URL(plain.url).port) ?? plain;
  await eventually(
    'it has its routes',
    async () => (await front.get('/login.html').catch(() => ({}))).status === 200,
  );
  noteRun(t, EXAMPLES[name]);
  return front;
}

export async function startBehind(t, name, options, how) {
  const service = await startServiceApp(t, { trustProxy: 1, ...options });
  const tokenFor = async (user) => (await service.auth.issue({ subject: 'user-1', ...user })).access_token;
  return { ...service, tokenFor, front: await startInFront(t, name, service.api.url, how) };
}
