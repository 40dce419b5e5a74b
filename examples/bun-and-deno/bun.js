// Run it with: bun bun.js
/* global Bun */
import { app, auth, port } from './app.js';

const server = Bun.serve({ fetch: app.fetch, hostname: '127.0.0.1', port });
process.once('SIGTERM', async () => {
  await server.stop();
  await auth.close();
});
console.log(`listening on ${server.url.origin}`);
