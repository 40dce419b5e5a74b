import { once } from 'node:events';
import { WebSocket } from 'ws';

/** Opens a WebSocket, sends the token and waits for an answer. `closed` resolves to the reason that the server gave. */
export async function connect(t, url, token) {
  const socket = new WebSocket(url.replace('http', 'ws'));
  t.teardown(() => socket.terminate());
  const closed = new Promise((resolve) => socket.on('close', (_code, reason) => resolve(String(reason))));
  await once(socket, 'open');

  /** The server's next message, or `undefined` if it has closed the socket instead. */
  function ask(text) {
    const answer = once(socket, 'message').then(([data]) => String(data));
    socket.send(text, () => {});
    return Promise.race([answer, closed.then(() => undefined)]);
  }
  return { greeting: await ask(token), closed, isOpen: async () => (await ask('ping')) !== undefined };
}
