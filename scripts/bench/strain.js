// More logins than can be served, and a log that has grown very long.
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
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

const INDEXED = ['target', 'keep_until', 'cache_until'];
const nameOfIndex = (column) => `retoken_revocations_${column}_index`;

/** Appends entries whose tokens expire after `life`, and which are kept for a day. Old ones are indexed afterwards, which is faster. */
async function append(options, count, life) {
  const now = Date.now();
  const columns = life > 0 ? [] : INDEXED;
  const fill = (numbers) =>
    [
      ...columns.map((column) => `drop index ${nameOfIndex(column)}`),
      `insert into retoken_revocations (kind, target, threshold, created_at, cache_until, keep_until)
       select '${life > 0 ? 'session' : 'token'}', '${now}.' || (1000000000 + n), 0, ${now}, ${now + life} + n / 1000, ${now + 86_400_000} + n / 1000
       from (${numbers}) as numbers`,
      ...columns.map((column) => `create index ${nameOfIndex(column)} on retoken_revocations (${column})`),
    ].join(';');
  if (options.databaseUrl) {
    const settings =
      "set session_replication_role = replica; set maintenance_work_mem = '4GB'; alter table retoken_revocations set unlogged";
    return query(options.databaseUrl, `${settings}; ${fill(`select generate_series(1, ${count}) as n`)}`);
  }
  const file = new Database(`${options.dataDir}/retoken.db`).unsafeMode();
  const numbers = `with recursive up(n) as (select 1 union all select n + 1 from up limit ${count}) select n from up`;
  file.exec(
    `pragma journal_mode = off; pragma synchronous = off; pragma cache_size = -2000000; ${fill(numbers)}`,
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
  const server = await startPostgres({ files: { 'postgresql.auto.conf': 'autovacuum = off' } });
  const stores = {
    SQLite: { dataDir: inScratch('long-log') },
    PostgreSQL: { databaseUrl: server.url, secret: SECRET, issuer: 'retoken' },
  };
  try {
    for (const [name, options] of Object.entries(stores)) {
      const rows = [];
      for (const [what, count, life] of [
        ['an empty log'],
        [`${figure(OLD)} old rows`, OLD, -3_600_000],
        [`and ${figure(RECENT)} recent ones`, RECENT, 3_600_000],
      ]) {
        if (count) await append(options, count, life);
        rows.push([what, ...(await startsAndCommands(options))]);
      }
      printTable(`A long log on ${name}`, ['', 'From launch to ready, ms', '`revoke --token`, ms'], rows);
    }
    console.log(`\nAcross a restart of PostgreSQL, ${await acrossRestart(stores.PostgreSQL, server)}.`);
  } finally {
    await server.stop();
  }
}
