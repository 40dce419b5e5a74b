// More logins than can be served, and a log that has grown very long.
import { setTimeout as sleep } from 'node:timers/promises';
import { assemble } from '../../dist/retoken.js';
import { COMMAND, environment } from '../../test/support/command.js';
import { PASSWORD, times, timesInTurn } from '../../test/support/http.js';
import { query, startPostgres } from '../../test/support/postgres.js';
import { launch } from '../../test/support/programs.js';
import { figure, percentile, printTable, spread } from './report.js';
import { inScratch, SERVICE_KEY, startService, stopAll, timed } from './rig.js';

const CLIENTS = 400;
const LONGEST_RUSH = 60_000;

/** Each client asks until it is in. It gives up on an answer after `patience`, and heeds Retry-After. */
async function rushOn({ url }, patience) {
  const [start, refusals] = [performance.now(), []];
  async function getsIn(n) {
    while (performance.now() - start < LONGEST_RUSH) {
      const askedAt = performance.now();
      const answer = await fetch(`${url}/auth/login`, {
        method: 'POST',
        body: new URLSearchParams({ username: `user-${n}`, password: PASSWORD }),
        headers: { 'X-Forwarded-For': `10.${n >> 8}.${n % 256}.1` },
        signal: AbortSignal.timeout(patience),
      }).catch(() => undefined);
      await answer?.arrayBuffer().catch(() => {});
      if (answer?.ok) return true;
      if (!answer) continue;
      refusals.push(performance.now() - askedAt);
      await sleep(1000 * answer.headers.get('Retry-After'));
    }
  }
  const served = (await times(CLIENTS, getsIn)).filter(Boolean).length;
  return { served, rate: (1000 * served) / (performance.now() - start), refusals };
}

export async function rush() {
  const options = { dataDir: inScratch('rush') };
  const { retoken } = await assemble(options, { mode: 'create' });
  await times(CLIENTS, (n) => retoken.users.create({ username: `user-${n}`, password: PASSWORD }));
  await retoken.close();

  const rows = [];
  for (const [from, trustProxy] of [
    ['400 addresses', 1],
    ['one address', 0],
  ]) {
    for (const patience of [5000, 1000]) {
      const service = await startService({ ...options, trustProxy, logLevel: 'error' });
      const calm =
        100_000 / (await timed(() => times(4, (n) => timesInTurn(25, () => service.api.login(`user-${n}`)))));
      const { served, rate, refusals } = await rushOn(service, patience).finally(() => stopAll([service]));
      const refusedIn = refusals.length > 0 ? figure(percentile(refusals, 0.5)) : '';
      rows.push([
        `From ${from}, giving up after ${patience / 1000} s`,
        served,
        figure(rate),
        figure(rate / calm),
        refusedIn,
      ]);
    }
  }
  printTable(
    `${CLIENTS} clients log in at once`,
    ['', 'Got in', 'Per second', '÷ four at a time', 'Median 503, ms'],
    rows,
  );
}

const [OLD, RECENT] = [70_000_000, 2_000_000].map(
  (count) => count * Number(process.env.BENCH_LOG_SHARE ?? 1),
);
const SECRET = 'a secret of the benchmark, long enough to be taken';

/** Appends entries whose tokens expire after `life`, and which are kept for a day. */
async function append(options, count, life) {
  const { retoken, parts } = await assemble({ ...options, logLevel: 'silent' }, { mode: 'create' });
  await parts.follower.stop();
  const now = Date.now();
  const insert = (
    numbers,
  ) => `insert into retoken_revocations (kind, target, threshold, created_at, cache_until, keep_until)
    select '${life > 0 ? 'session' : 'token'}', '${now}.' || (1000000000 + n), 0, ${now}, ${now + life} + n / 1000, ${now + 86_400_000} + n / 1000 from ${numbers}`;
  await retoken.close();
  if (options.databaseUrl) {
    return query(
      options.databaseUrl,
      `set session_replication_role = replica; ${insert(`generate_series(1, ${count}) as n`)}`,
    );
  }
  const { default: Database } = await import('better-sqlite3');
  const file = new Database(`${options.dataDir}/retoken.db`);
  file.exec(
    `pragma journal_mode = off; with recursive numbers(n) as (select 1 union all select n + 1 from numbers limit ${count}) ${insert('numbers')}`,
  );
  file.close();
}

async function startsAndCommands(options) {
  const [starts, commands] = [[], []];
  for (let round = 0; round < 3; round++) {
    let service;
    starts.push(await timed(async () => (service = await startService(options, { cores: '0,1' }))));
    const { body } = await service.api.post('/admin/sessions', { subject: 'user' }, { token: SERVICE_KEY });
    await stopAll([service]);
    const revoke = launch(process.execPath, [COMMAND, 'revoke', '--token', body.access_token], {
      env: environment(options),
    });
    commands.push(await timed(() => revoke.exited));
    if (revoke.child.exitCode !== 0) throw new Error(revoke.output.stderr);
  }
  return [spread(starts), spread(commands)];
}

/** Asks with a valid token every 10 ms, from a shutdown until five seconds after the server is back. */
async function acrossRestart(options, server) {
  const service = await startService(options, { cores: '0,1' });
  const { body } = await service.api.post('/admin/sessions', { subject: 'user' }, { token: SERVICE_KEY });
  await query(server.url, 'checkpoint');
  let isOver = false;
  const restart = server
    .shutDown()
    .then(() => sleep(1000))
    .then(server.start)
    .then(() => sleep(5000));
  void restart.finally(() => (isOver = true));
  const [waits, statuses] = [[], []];
  while (!isOver) {
    waits.push(await timed(async () => statuses.push((await service.api.me(body.access_token)).status)));
    await sleep(10);
  }
  await stopAll([service]);
  const failed = statuses.filter((status) => status !== 200).length;
  return `${failed} of ${statuses.length} requests failed, and the slowest took ${figure(Math.max(...waits))} ms`;
}

export async function longLog() {
  const server = await startPostgres({
    files: { 'postgresql.auto.conf': 'wal_level = minimal\nmax_wal_senders = 0\nmax_wal_size = 4GB' },
  });
  const stores = {
    SQLite: { dataDir: inScratch('long-log') },
    PostgreSQL: { databaseUrl: server.url, secret: SECRET, issuer: 'retoken' },
  };
  const rows = [];
  try {
    for (const [name, options] of Object.entries(stores)) {
      for (const [what, count, life] of [
        ['an empty log'],
        [`${figure(OLD)} old rows`, OLD, -3_600_000],
        [`and ${figure(RECENT)} recent ones`, RECENT, 3_600_000],
      ]) {
        if (count) await append(options, count, life);
        rows.push([`${name}, ${what}`, ...(await startsAndCommands(options))]);
      }
    }
    printTable('A long log', ['', 'From launch to ready, ms', '`revoke --token`, ms'], rows);
    console.log(`\nAcross a restart of PostgreSQL, ${await acrossRestart(stores.PostgreSQL, server)}.`);
  } finally {
    await server.stop();
  }
}
