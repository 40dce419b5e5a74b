import { setTimeout as sleep } from 'node:timers/promises';
import { times, timesInTurn } from '../../test/support/http.js';
import { startPostgres } from '../../test/support/postgres.js';
import { startRedis } from '../../test/support/redis.js';
import { onPostgres } from './refresh.js';
import { figure, percentile, printTable } from './report.js';
import { SERVICE_KEY, startService, stopAll, timed } from './rig.js';

const SAMPLES = 500;

/** The time that each `POST /auth/invalidate` takes, in a deployment of three processes that share both cores. */
async function timeInvalidations(settings) {
  const nodes = await times(3, () => startService(settings, { cores: '0,1' }));

  async function timeOne(n) {
    const { api } = nodes[n % 3];
    const token = (await api.post('/admin/sessions', { subject: `user-${n}` }, { token: SERVICE_KEY })).body
      .access_token;
    // Without a pause of varying length, each invalidation would meet the polling at the same phase.
    await sleep(Math.random() * (settings.redisUrl ? 10 : 100));
    const took = await timed(() => api.invalidate(token));
    for (const node of nodes) {
      if ((await node.api.me(token)).error !== 'token_revoked')
        throw new Error('A revoked token was not refused.');
    }
    return took;
  }

  for (let round = 0; round < 50; round++) await times(30, timeOne); // The warm-up.
  const samples = await timesInTurn(SAMPLES, timeOne);
  await stopAll(nodes);
  return samples;
}

export async function invalidation() {
  const [postgres, redis] = [await startPostgres(), await startRedis()];
  try {
    const rows = [];
    for (const [name, redisUrl] of [['With Redis', redis.url], ['Without Redis']]) {
      const samples = await timeInvalidations({ ...onPostgres(postgres), redisUrl });
      rows.push([name, ...[0.5, 0.99, 1].map((share) => figure(percentile(samples, share)))]);
    }
    printTable(
      'Invalidation with three processes on PostgreSQL',
      ['', 'Median, ms', 'p99, ms', 'Longest, ms'],
      rows,
    );
  } finally {
    await Promise.all([postgres.stop(), redis.kill()]);
  }
}
