// Express's middleware in Socket.IO, whose requests and responses have none of Express's additions.
import { once } from 'node:events';
import { createServer } from 'node:http';
import test from 'ava';
import { forExpress } from 'retoken/express';
import { Server } from 'socket.io';
import { io as connect } from 'socket.io-client';
import { startApp } from '../support/app.js';
import { clientFor, listen } from '../support/http.js';

const HANDSHAKE = '/socket.io/?EIO=4&transport=polling';

async function start(t, options) {
  const started = await startApp(t);
  const { auth } = started;
  const server = createServer();
  const io = new Server(server);
  io.engine.use(forExpress(auth).protect(options));
  io.engine.use(forExpress(auth).require({ role: 'member' }));
  io.on('connection', (socket) => {
    const { user } = socket.request;
    socket.on(
      'disconnect',
      auth.watch(user, () => socket.disconnect(true)),
    );
    socket.emit('hello', user.sub);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (server.closeAllConnections(), io.close()));
  const tokenFor = async (roles) => (await auth.issue({ subject: 'user-1', roles })).access_token;
  return { ...started, tokenFor, api: clientFor(`http://127.0.0.1:${server.address().port}`) };
}

for (const transport of ['polling', 'websocket']) {
  test(`over ${transport}, io.engine.use(protect()) admits a user until a logout, and nobody else`, async (t) => {
    const { auth, api, tokenFor } = await start(t);
    function open(token) {
      const extraHeaders = token && { Authorization: `Bearer ${token}` };
      const socket = connect(api.url, {
        transports: [transport],
        reconnection: false,
        forceNew: true,
        extraHeaders,
      });
      t.teardown(() => socket.close());
      const greeting = new Promise((resolve) =>
        socket.on('hello', resolve).on('connect_error', () => resolve('refused')),
      );
      return { greeting, closed: new Promise((resolve) => socket.on('disconnect', resolve)) };
    }
    t.is(await open().greeting, 'refused');
    t.is(await open(await tokenFor([])).greeting, 'refused');
    const { greeting, closed } = open(await tokenFor(['member']));
    t.is(await greeting, 'user-1');
    await auth.revoke({ subject: 'user-1' });
    await closed;
  });
}

test("Socket.IO's handshake gets the usual refusals, and a renewal", async (t) => {
  const { api, clock, tokenFor } = await start(t, { except: '/health' });
  const refusal = await api.get(HANDSHAKE);
  t.like(refusal, { status: 401, error: 'token_missing' });
  t.is(refusal.headers.get('WWW-Authenticate'), 'Bearer realm="retoken"');
  t.like(await api.get(HANDSHAKE, await tokenFor([])), { status: 403, error: 'forbidden' });
  const token = await tokenFor(['member']);
  clock.advance('15m');
  t.truthy((await api.get(HANDSHAKE, token)).renewal);
});

test('in a server that is not Express, except opens only the exact spelling', async (t) => {
  const { auth } = await startApp(t);
  const protect = forExpress(auth).protect({ except: '/health' });
  const api = await listen(t, (req, res) => protect(req, res, () => res.end('Reached')));
  t.is((await api.get('/health?full')).body, 'Reached');
  for (const path of ['/HEALTH', '/health/', '/orders']) t.is((await api.get(path)).status, 401, path);
});
