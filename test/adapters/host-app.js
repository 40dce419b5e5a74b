// The app of hosts.js as a process, with the settings of its environment. Its argument is a key of `VERSIONS`.
import { createServer } from 'node:http';
import { configFromEnv, createRetoken } from 'retoken';
import { loadHost } from './hosts.js';

const { listenerOf } = await loadHost(process.argv[2]);
const auth = await createRetoken(configFromEnv());
const server = createServer(await listenerOf(auth, {})).listen(0, '127.0.0.1', () =>
  console.log(`listening on http://127.0.0.1:${server.address().port}`),
);
process.once('SIGTERM', () => auth.close().then(() => process.exit()));
