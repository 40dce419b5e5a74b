import { times } from '../../test/support/http.js';
import { startPostgres } from '../../test/support/postgres.js';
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
async function followChains(url, startChain) {
  const tokens = await times(CONNECTIONS + 1, async (n) => (await startChain(n)).body.refresh_token);
  return load(url, 'refresh', [writeLines('chains', tokens)]);
}

export function refreshesOf({ url, api }) {
  return () =>
    followChains(`${url}/auth/refresh`, (n) =>
      api.post('/admin/sessions', { subject: `chain-${n}` }, { token: SERVICE_KEY }),
    );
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
  return printRates('Refresh', results, 'Retoken on SQLite');
}
