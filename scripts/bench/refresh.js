import { randomUUID } from 'node:crypto';
import { times } from '../../test/support/http.js';
import { startPostgres } from '../../test/support/postgres.js';
import { startRelay } from '../../test/support/relay.js';
import { printRates } from './report.js';
import {
  CONNECTIONS,
  inScratch,
  interleave,
  load,
  SERVICE_KEY,
  startServer,
  startService,
  stopAll,
  writeLines,
} from './rig.js';

/** Each round starts new chains, since the last one ended with requests under way. */
async function followChains(url, startChain, chains = CONNECTIONS) {
  const tokens = await times(chains + 1, async (n) => (await startChain(n)).body.refresh_token);
  return load(url, 'refresh', [writeLines('chains', tokens)], chains);
}

export function refreshesOf({ url, api }, chains) {
  const startChain = () => api.post('/admin/sessions', { subject: randomUUID() }, { token: SERVICE_KEY });
  return () => followChains(`${url}/auth/refresh`, startChain, chains);
}

export function onPostgres({ url }) {
  return { databaseUrl: url, secret: 'the-master-secret-of-the-benchmark', issuer: 'retoken' };
}

export async function refresh() {
  const postgres = await startPostgres();
  const servers = [
    await startService({ dataDir: inScratch('refresh') }),
    await startService(onPostgres(postgres)),
    await startServer('oidc-provider'),
  ];
  const [onSqlite, shared, peer] = servers;

  const results = await interleave({
    'Retoken on SQLite': refreshesOf(onSqlite),
    'Retoken on PostgreSQL': refreshesOf(shared),
    'oidc-provider in memory': () => followChains(`${peer.url}/token`, () => peer.api.post('/chain')),
  }).finally(() => stopAll(servers).then(postgres.stop));
  return printRates('Refresh', results, 'oidc-provider in memory');
}

export async function distant() {
  const postgres = await startPostgres();
  let closeRelay;
  const relay = await startRelay({ teardown: (close) => (closeRelay = close) }, postgres.url);
  relay.delay = 2;
  const [near, far] = [await startService(onPostgres(postgres)), await startService(onPostgres(relay))];

  const results = await interleave({
    'On loopback': refreshesOf(near, 256),
    '2 ms away': refreshesOf(far, 256),
  }).finally(() => stopAll([near, far]).then(closeRelay).then(postgres.stop));
  printRates('Refresh on PostgreSQL, with 256 chains', results, 'On loopback');
}
