import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { startApp } from './app.js';

export const PREFLIGHT = { Origin: 'https://app.example.com', 'Access-Control-Request-Method': 'GET' };

/** A handler that says who reached it. */
export const whoAmI = (ctx) => void (ctx.body = { sub: ctx.state.user?.sub ?? 'nobody' });

/** `startApp` with the middleware that `chain(auth)` lists, and a token for `user-1`. */
export async function startChain(t, chain, options) {
  const mount = (app, auth) => chain(auth).forEach((middleware) => app.use(middleware));
  const started = await startApp(t, options, { mount });
  const tokenFor = async (user) => (await started.auth.issue({ subject: 'user-1', ...user })).access_token;
  return { ...started, tokenFor, token: await tokenFor() };
}

/** A GET for the path as it is written. `fetch` would resolve its dots. */
export async function getRaw(api, path, headers) {
  const [response] = await once(request(api.url, { path, headers }).end(), 'response');
  return { status: response.statusCode, text: await text(response) };
}

/** The lines that are logged while `work` runs. For serial tests only. */
export async function logOf(work) {
  const { write } = process.stderr;
  const lines = [];
  process.stderr.write = (line) => lines.push(String(line));
  try {
    await work();
  } finally {
    process.stderr.write = write;
  }
  return lines;
}
