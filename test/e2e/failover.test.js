import { setTimeout as sleep } from 'node:timers/promises';
import { startCluster } from '../support/cluster.js';
import { times, timesInTurn } from '../support/http.js';
import { behindPgBouncer, PGBOUNCER } from '../support/pgbouncer.js';
import { POSTGRES, query, startPostgres } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { testWith } from '../support/skipping.js';
import { SECRET } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const HEALING_LIMIT = 10_000;

const storeAt = (databaseUrl) => ({ databaseUrl, secret: SECRET, issuer: 'retoken' });

async function primaryAndStandby(t) {
  const primary = await startPostgres();
  t.teardown(() => primary.stop());
  const standby = await startPostgres({ standbyOf: primary });
  t.teardown(() => standby.stop());
  return { primary, standby };
}

async function caughtUp(standby, primary) {
  const [{ lsn }] = await query(primary.url, 'select pg_current_wal_lsn() as lsn');
  await eventually('the standby has caught up', async () => {
    return (await query(standby.url, 'select where pg_last_wal_replay_lsn() >= $1', [lsn])).length;
  });
}

const endConnections = ({ url }) =>
  query(
    url,
    "select pg_terminate_backend(pid) from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
  );

/** Refreshes and logs out as clients do, which repeat a request that got 503. Notes each answer that must not be. */
function startLoad({ nodes, issue }) {
  const load = { faults: [], loggedOut: [], outages: 0, rounds: Array(6).fill(0), isOver: false };

  async function persist(what, expected, send) {
    for (let attempt = 0; attempt < 600; attempt++) {
      const answer = await send(nodes[attempt % nodes.length].api);
      if (answer.status !== 503) {
        if (answer.status !== expected) load.faults.push(`${what}: ${answer.status} ${answer.error}`);
        return answer.body;
      }
      load.outages++;
      await sleep(50);
    }
    throw new Error(`${what} never got through.`);
  }

  async function client(n) {
    let pair = await issue(n);
    const spares = await timesInTurn(40, () => issue(100 + n));
    while (!load.isOver && load.faults.length === 0) {
      const { refresh_token } = pair;
      const key = `key-${n}-${load.rounds[n]}`;
      pair = await persist('a refresh', 200, (api) => api.refresh(refresh_token, key));
      await persist('a good token', 200, (api) => api.me(pair.access_token));
      if (++load.rounds[n] % 5 === 0 && spares.length > 0) {
        const { access_token } = spares.pop();
        await persist('a logout', 204, (api) => api.invalidate(access_token));
        load.loggedOut.push(access_token);
      }
    }
    return pair;
  }

  load.pairs = times(load.rounds.length, client);
  load.advances = (by, limit) => {
    const from = [...load.rounds];
    return eventually(
      'each client has gone on',
      () => load.faults.length > 0 || load.rounds.every((count, n) => count >= from[n] + by),
      limit,
    );
  };
  return load;
}

for (const [way, test, through] of [
  ['postgres', testWith(POSTGRES, 'postgres on PATH'), (_t, url) => url],
  [
    'pgbouncer',
    testWith(POSTGRES && PGBOUNCER, 'postgres and pgbouncer on PATH'),
    (t, url) => behindPgBouncer(t, url, ['server_login_retry = 1']),
  ],
]) {
  test(`a switchover under load loses nothing, refuses no good token, and heals by itself [${way}]`, async (t) => {
    const { primary, standby } = await primaryAndStandby(t);
    const name = await startRelay(t, primary.url);
    const cluster = await startCluster(t, storeAt(await through(t, name.url)));
    const ready = () => Promise.all(cluster.nodes.map(async ({ api }) => (await api.get('/readyz')).status));
    const load = startLoad(cluster);
    await load.advances(10);

    await primary.shutDown();
    await standby.promote();
    await primary.startAsStandbyOf(standby);
    await sleep(2000);
    t.deepEqual(await ready(), [503, 503, 503]);

    name.pointAt(standby.url);
    const movedAt = performance.now();
    await Promise.all([
      load.advances(1, HEALING_LIMIT),
      eventually(
        'all are ready',
        async () => (await ready()).every((status) => status === 200),
        HEALING_LIMIT,
      ),
    ]);
    t.log(`Healed ${(performance.now() - movedAt).toFixed(0)} ms after the name moved.`);
    const loggedOutBefore = load.loggedOut.length;
    await load.advances(10);
    load.isOver = true;
    const pairs = await load.pairs;

    t.deepEqual(load.faults, []);
    t.true(load.outages > 0 && loggedOutBefore > 0 && load.loggedOut.length > loggedOutBefore);
    for (const token of load.loggedOut)
      t.deepEqual(await cluster.errors(token), Array(3).fill('token_revoked'));
    for (const [n, pair] of pairs.entries())
      t.is((await cluster.nodes[n % 3].api.refresh(pair.refresh_token)).status, 200);
    const [{ live }] = await query(standby.url, 'select count(*)::int as live from retoken_sessions');
    t.is(live, 6 * 41 - load.loggedOut.length);
  });

  test(`a standby that lags is never believed [${way}]`, async (t) => {
    const { primary, standby } = await primaryAndStandby(t);
    const name = await startRelay(t, primary.url);
    const misled = await startCluster(t, { ...storeAt(await through(t, name.url)), staleLimit: 0 }, 1);
    const sound = await startCluster(t, storeAt(primary.url), 1);
    const revoked = await sound.issue();
    await caughtUp(standby, primary);
    await query(standby.url, 'select pg_wal_replay_pause()');

    name.pointAt(standby.url);
    await endConnections(primary);
    await eventually('the revocation returns', async () => (await sound.revoke(0, revoked)).status === 200);
    const unseen = await sound.issue();
    const [{ api, output }] = misled.nodes;
    for (let n = 0; n < 10; n++) {
      const answers = [
        api.me(revoked.access_token),
        api.refresh(unseen.refresh_token),
        api.get('/readyz'),
        sleep(100),
      ];
      t.deepEqual(
        (await Promise.all(answers)).slice(0, 3).map(({ status }) => status),
        [503, 503, 503],
      );
    }
    t.regex(output.stderr, /is a standby/);

    name.pointAt(primary.url);
    await eventually(
      'it has found the primary',
      async () => (await api.me(revoked.access_token)).error === 'token_revoked',
    );
    await eventually('it refreshes', async () => (await api.refresh(unseen.refresh_token)).status === 200);
  });
}

const test = testWith(POSTGRES, 'postgres on PATH');

test('a standby, or a primary that is set to read-only, stops the start and says so', async (t) => {
  const { primary, standby } = await primaryAndStandby(t);
  await startCluster(t, storeAt(primary.url), 1);
  await caughtUp(standby, primary);
  await query(primary.url, 'alter role postgres set default_transaction_read_only = on');
  for (const { url } of [standby, primary])
    await t.throwsAsync(startCluster(t, storeAt(url), 1), {
      message: /is a standby, or is set to read-only/,
    });
});

test('after a failover that lost entries, one that takes a lost number is not skipped', async (t) => {
  const { primary, standby } = await primaryAndStandby(t);
  const name = await startRelay(t, primary.url);
  const { nodes, issue, revoke, errors } = await startCluster(t, storeAt(name.url), 1);
  const [lost, revokedLater] = [await timesInTurn(40, () => issue(0)), await issue(1)];
  await caughtUp(standby, primary);
  await standby.promote();
  for (const pair of lost) await revoke(0, pair);

  // The new primary's log grows past the old head before the process gets to see it.
  const other = await startCluster(t, storeAt(standby.url), 1);
  for (const pair of [revokedLater, ...lost, ...(await timesInTurn(40, () => other.issue(2)))])
    await other.revoke(0, pair);
  name.pointAt(standby.url);
  await primary.kill();
  await eventually(
    'it has found the new primary',
    async () => (await nodes[0].api.get('/readyz')).status === 200,
  );
  t.deepEqual(await errors(revokedLater.access_token), ['token_revoked']);
});
