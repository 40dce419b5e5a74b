// WebSockets for pages that have the session cookie. `server` is what `app.listen()` returns.
import { STATUS_CODES } from 'node:http';
import { WebSocketServer } from 'ws';

export function acceptSockets(server, auth) {
  const sockets = new WebSocketServer({ noServer: true, maxPayload: 16 * 1024 });
  server.on('upgrade', async (request, connection, head) => {
    connection.on('error', () => connection.destroy());
    const { ok, status, user } = await auth.check(request).catch(() => ({ ok: false, status: 500 }));
    if (!ok) {
      connection.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n\r\n`, () => connection.destroy());
      return;
    }
    sockets.handleUpgrade(request, connection, head, (socket) => {
      const stop = auth.watch(user, (reason) => socket.close(4000, reason));
      socket.on('error', () => socket.terminate());
      socket.on('close', stop).send(`Hello, ${user.name}`);
    });
  });
}
