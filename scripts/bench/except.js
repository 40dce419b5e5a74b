import { printRates } from './report.js';
import { interleave, load, startServer, stopAll } from './rig.js';
import { fillStore } from './stores.js';

/** In an app of 500 routes, of which `except` opens the last 10. */
export async function except() {
  const { options, files } = await fillStore('except', { tokens: [1] });
  for (const name of ['Koa', 'Express', 'Fastify', 'Hono']) {
    const server = await startServer('many-routes', { framework: name.toLowerCase(), options });
    const get = (path, status, file) => () =>
      load(server.url + path, 'status', [status, ...(file ? [file] : [])]);
    const results = await interleave({
      'With a token': get('/route489/1', 200, files[1]),
      'No token, an open path': get('/route499/1', 200),
      'No token, refused': get('/route489/1', 401),
    }).finally(() => stopAll([server]));
    printRates(`500 routes and 10 entries in except, on ${name}`, results, 'With a token');
  }
}
