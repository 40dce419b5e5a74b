// A WebSocket that takes a bound token, and its client. `url` is the socket's address as clients know it.
import { RetokenError } from 'retoken';
import { tokenWithProof } from 'retoken/browser';

export function acceptSocket(socket, auth, url) {
  const waiting = setTimeout(() => socket.terminate(), 10_000);
  socket.on('error', () => socket.terminate());
  socket.once('message', async (message) => {
    clearTimeout(waiting);
    try {
      const { token, proof } = JSON.parse(String(message));
      const user = await auth.verify(token, { proof, url });
      if (socket.readyState !== socket.OPEN) return;
      const stop = auth.watch(user, (reason) => socket.close(4000, reason));
      socket.on('close', stop).send(`Hello, ${user.name}`);
    } catch (error) {
      socket.close(4000, error instanceof RetokenError ? error.code : 'invalid_request');
    }
  });
}

export async function openSocket(client, url) {
  const greeting = JSON.stringify(await tokenWithProof(client, url));
  const socket = new WebSocket(url);
  socket.onopen = () => socket.send(greeting);
  return socket;
}
