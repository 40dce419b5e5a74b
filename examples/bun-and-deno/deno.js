// Run it with: deno run --allow-env --allow-ffi --allow-net --allow-read --allow-sys deno.js
/* global Deno */
import { app, auth, port } from './app.js';

const server = Deno.serve({ hostname: '127.0.0.1', port }, app.fetch);
Deno.addSignalListener('SIGTERM', async () => {
  await server.shutdown();
  await auth.close();
});
console.log(`listening on http://127.0.0.1:${server.addr.port}`);
