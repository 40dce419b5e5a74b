import { once } from 'node:events';
import { createServer } from 'node:http';

/** Serves a Koa app or a listener, without keeping the process alive. Gives the function that calls it, with `url`. */
export async function serve(app) {
  const server = createServer(app.callback?.() ?? app).on('connection', (socket) => socket.unref());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.unref().address().port}`;

  async function call(path, { token, json, method = json ? 'POST' : 'GET', headers } = {}) {
    const response = await fetch(url + path, {
      method,
      body: JSON.stringify(json),
      headers: {
        ...(token && { Authorization: `Bearer ${token}` }),
        ...(json && { 'Content-Type': 'application/json' }),
        ...headers,
      },
    });
    const text = await response.text();
    const isJson = text && response.headers.get('Content-Type')?.includes('json');
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  }
  return Object.assign(call, { url });
}
