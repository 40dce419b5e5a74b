import { once } from 'node:events';
import { connect } from 'node:net';
import { AS_VARIABLES } from '../../dist/config/settings.js';
import { assemble } from '../../dist/retoken.js';
import { createApp } from '../../dist/server/app.js';
import { createClock, SERVICE_KEY } from './app.js';
import { tempFolder } from './folders.js';
import { listen } from './http.js';

/** With the characters that form encoding changes, as a key in base64 has them. */
export const READ_KEY = 'the+read/key+of+the+tests+0123456789==';

/** Runs the stand-alone service's app in this process until the test ends, on a clock that the test moves. */
export async function startServiceApp(t, options = {}) {
  const api = await listen(t, (request, response) => handle(request, response));
  const clock = createClock();
  const assembly = await assemble(
    {
      registration: 'open',
      serviceKey: SERVICE_KEY,
      readKey: READ_KEY,
      logLevel: 'silent',
      ...(options.dataDir || options.databaseUrl ? {} : { dataDir: tempFolder(t) }),
      ...options,
    },
    { mode: 'create', clock, defaultIssuer: api.url, naming: AS_VARIABLES },
  );
  t.teardown(() => assembly.retoken.close());
  const handle = createApp(assembly).callback();
  return { api, clock, auth: assembly.retoken, parts: assembly.parts };
}

/** A bare connection, for requests that `fetch` will not send. `closed` resolves to all that the server said. */
export async function rawConnection(url) {
  const socket = connect(new URL(url).port, '127.0.0.1').setEncoding('latin1');
  let received = '';
  socket.on('data', (text) => (received += text)).on('error', () => {});
  const closed = new Promise((resolve) => socket.on('close', () => resolve(received)));
  await once(socket, 'connect');
  return { socket, closed, received: () => received };
}

/** Sends a request line and headers as they are, and resolves to `{status, head, body}`. */
export async function rawRequest(url, ...lines) {
  const { socket, closed } = await rawConnection(url);
  socket.write([...lines, 'Connection: close', '', ''].join('\r\n'), 'latin1');
  const [head, body] = (await closed).split('\r\n\r\n');
  return { status: Number(head.split(' ')[1]), head, body };
}
