// A process with the routes, and WebSockets that watch their sessions. `POST /advance?by=` moves its clock.
import Koa from 'koa';
import { WebSocketServer } from 'ws';
import { configFromEnv } from '../../dist/config/env.js';
import { parseDuration } from '../../dist/config/duration.js';
import { assemble } from '../../dist/retoken.js';

let ahead = 0;
const { retoken: auth } = await assemble(configFromEnv(), {
  mode: 'create',
  clock: () => Date.now() + ahead,
});
const app = new Koa().use(auth.routes()).use(({ query: { by }, response }) => {
  ahead += by.startsWith('-') ? -parseDuration(by.slice(1)) : parseDuration(by);
  response.status = 204;
});
const server = app.listen(0, '127.0.0.1', () =>
  console.log(`listening on http://127.0.0.1:${server.address().port}`),
);

new WebSocketServer({ server }).on('connection', (socket) =>
  socket.once('message', async (token) => {
    const stop = auth.watch(await auth.verify(String(token)), (reason) => socket.close(4000, reason));
    socket.on('close', stop).on('message', () => socket.send('pong'));
    socket.send('watching');
  }),
);
