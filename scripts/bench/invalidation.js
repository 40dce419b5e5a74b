import { setTimeout as sleep } from 'node:timers/promises';
import { times, timesInTurn } from '../../test/support/http.js';
import { startPostgres } from '../../test/support/postgres.js';
import { startRedis } from '../../test/support/redis.js';
import { onPostgres } from './refresh.js';
import { figure, percentile, printTable } from './report.js';
import { busyTimeOf, SERVICE_KEY, startServer, startService, stopAll, timed, VERIFIER_KEY } from './rig.js';

const SAMPLES = 500;

/** The time that each `POST /auth/invalidate` takes, with three processes and any verifiers on the same two cores. */
async function timeInvalidations(settings, verifierCount) {
  const how = { cores: '0,1' };
  const nodes = await times(3, () => startService({ ...settings, verifierKey: VERIFIER_KEY }, how));
  const verifiers = await timesInTurn(verifierCount, (n) =>
    startServer(
      'guarded',
      { guard: 'verifier', options: { service: nodes[n % 3].url, verifierKey: VERIFIER_KEY } },
      how,
    ),
  );

  async function timeOne(n) {
    const { api } = nodes[n % 3];
    const token = (await api.post('/admin/sessions', { subject: `user-${n}` }, { token: SERVICE_KEY })).body
      .access_token;
    // Without a pause of varying length, each invalidation would meet the polling at the same phase.
    await sleep(Math.random() * (settings.redisUrl ? 10 : 100));
    const took = await timed(() => api.invalidate(token));
    for (const node of [...nodes, ...verifiers]) {
      if ((await node.api.me(token)).error !== 'token_revoked')
        throw new Error('A revoked token was not refused.');
    }
    return took;
  }

  for (let round = 0; round < 50; round++) await times(30, timeOne); // The warm-up.
  const samples = await timesInTurn(SAMPLES, timeOne);
  const idle = await Promise.all([nodes, verifiers].map(idleCostOf));
  await stopAll(verifiers).then(() => stopAll(nodes));
  return [...[0.5, 0.99, 1].map((share) => percentile(samples, share)), ...idle];
}

/** The percentage of one core that each of these processes takes, on average, while nothing happens. */
async function idleCostOf(processes) {
  const total = () => processes.reduce((sum, each) => sum + busyTimeOf(each), 0);
  await sleep(2000);
  const before = total();
  const waited = await timed(() => sleep(10_000));
  return (100 * (total() - before)) / waited / processes.length;
}

export async function invalidation() {
  const [postgres, redis] = [await startPostgres(), await startRedis()];
  try {
    const rows = [];
    for (const [name, redisUrl, verifiers] of [
      ['With Redis', redis.url, 0],
      ['With Redis and 20 verifiers', redis.url, 20],
      ['Without Redis', undefined, 0],
    ]) {
      const figures = await timeInvalidations({ ...onPostgres(postgres), redisUrl }, verifiers);
      rows.push([name, ...figures.map((value) => (Number.isNaN(value) ? '' : figure(value)))]);
    }
    printTable(
      'Invalidation with three processes on PostgreSQL',
      ['', 'Median, ms', 'p99, ms', 'Longest, ms', 'An idle process, % of a core', 'An idle verifier'],
      rows,
    );
  } finally {
    await Promise.all([postgres.stop(), redis.kill()]);
  }
}
