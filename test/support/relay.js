import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A TCP relay in front of the loopback server at `url`, until the test ends. `relay.url` leads through it.
 * - `delay`: milliseconds for which what the server sends is held back.
 * - `rate`: the bytes a second that the server's answers share between them.
 * - `silence()`: the open connections drop their packets from now on. New ones work.
 * - `pointAt(url)`: new connections go to another server, as when a name moves.
 */
export async function startRelay(t, url) {
  let { port } = new URL(url);
  const links = new Set();
  let freeAt = 0;

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: '127.0.0.1', port, noDelay: true });
    const link = { client, upstream, isSilent: false };
    links.add(link);
    let sent = Promise.resolve();
    function toClient(act, bytes = 0) {
      const now = performance.now();
      freeAt = Math.max(freeAt, now) + (1000 * bytes) / relay.rate;
      const delay = freeAt - now + relay.delay;
      const due = delay > 0 && new Promise((resolve) => setTimeout(resolve, delay).unref());
      sent = Promise.all([sent, due]).then(() => link.isSilent || act());
    }
    client.on('data', (data) => link.isSilent || upstream.write(data));
    client.on('close', () => link.isSilent || (links.delete(link), upstream.end()));
    upstream.on('data', (data) => toClient(() => client.write(data), data.length));
    upstream.on('close', () => toClient(() => client.end()));
    for (const socket of [client, upstream]) socket.on('error', () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.close();
    for (const { client, upstream } of links) [client, upstream].forEach((socket) => socket.destroy());
  });

  const relay = {
    url: Object.assign(new URL(url), { port: server.address().port }).href,
    delay: 0,
    rate: Infinity,
    silence: () => links.forEach((link) => (link.isSilent = true)),
    pointAt: (other) => void ({ port } = new URL(other)),
  };
  return relay;
}
