import { setTimeout as sleep } from 'node:timers/promises';
import ava from 'ava';
import pg from 'pg';
import { startCluster } from '../support/cluster.js';
import { headerOf, times } from '../support/http.js';
import { AWAITED_LOCKS, query } from '../support/postgres.js';
import { onlyWithAll, rounds } from '../support/quick.js';
import { testWith } from '../support/skipping.js';
import * as stores from '../support/stores.js';
import { eventually } from '../support/waiting.js';

/** Of 50 revocations each. */
const BATCHES = rounds({ quick: 1, all: 4 });
const OK = ['ok', 'ok', 'ok'];
const REVOKED = ['token_revoked', 'token_revoked', 'token_revoked'];

const { HAS_POOLER, HAS_POSTGRES, HAS_REDIS, NEEDS_POOLER, NEEDS_POSTGRES, NEEDS_REDIS } = stores;
const withRedis = (storeOf) => async (t) => ({ ...(await storeOf(t)), redisUrl: await stores.redisUrl() });

for (const [name, test, storeOf] of [
  ['sqlite', ava.serial, stores.sqliteStore],
  ['sqlite, redis', testWith(HAS_REDIS, NEEDS_REDIS), withRedis(stores.sqliteStore)],
  ['postgres', testWith(HAS_POSTGRES, NEEDS_POSTGRES), stores.postgresStore],
  [
    'postgres, redis',
    testWith(HAS_POSTGRES && HAS_REDIS, `${NEEDS_POSTGRES}; and ${NEEDS_REDIS}`),
    withRedis(stores.postgresStore),
  ],
  ['pgbouncer', testWith(HAS_POOLER, NEEDS_POOLER), stores.pooledStore],
  [
    'pgbouncer, redis',
    testWith(HAS_POOLER && HAS_REDIS, `${NEEDS_POOLER}; and ${NEEDS_REDIS}`),
    withRedis(stores.pooledStore),
  ],
]) {
  test(`after each of ${BATCHES * 50} revocations, three processes refuse the very next request, a paused one too [${name}]`, async (t) => {
    const { nodes, issue, revoke, errors } = await startCluster(t, await storeOf(t));

    async function round(n, pause) {
      const pair = await issue(n);
      t.deepEqual(await errors(pair.access_token), OK);
      const paused = pause ? nodes[(n + 1) % 3].child : undefined;
      // With SQLite, a process that is stopped in the middle of a write would hold up every other writer.
      if (paused) await sleep(500).then(() => paused.kill('SIGSTOP'));

      t.deepEqual((await revoke(n, pair)).body, { revoked: 1 });
      const answers = errors(pair.access_token);
      if (paused) await sleep(100).then(() => paused.kill('SIGCONT'));
      t.deepEqual(await answers, REVOKED, `revocation ${n}`);
    }

    for (let batch = 0; batch < BATCHES; batch++) {
      await times(7, async (lane) => {
        for (let step = 0; step < 7; step++) await round(batch * 50 + lane * 7 + step);
      });
      await round(batch * 50 + 49, true);
    }
  });

  onlyWithAll(test)(
    `three processes give one successor, and a key rotation under load fails no request [${name}]`,
    async (t) => {
      const { nodes, issue, run } = await startCluster(t, await storeOf(t));
      const kids = new Set();
      let rotated = false;

      async function followChain(n) {
        let pair = await issue(n);
        for (let step = 0, last = false; !last && step < 5000; step++) {
          last = rotated;
          const answers = await Promise.all(nodes.map(({ api }) => api.refresh(pair.refresh_token)));
          const checks = await Promise.all(
            answers.map(({ body }, from) => nodes[(from + 1) % 3].api.me(body.access_token)),
          );
          checks.push(await nodes[step % 3].api.me(pair.access_token));
          t.deepEqual(
            [...answers, ...checks].map(({ status }) => status),
            Array(7).fill(200),
          );
          t.is(new Set(answers.map(({ body }) => body.refresh_token)).size, 1);
          pair = answers[0].body;
          kids.add(headerOf(pair.access_token).kid);
        }
      }
      async function rotateTwice() {
        await eventually('the load has begun', () => kids.size > 0);
        for (let turn = 0; turn < 2; turn++) t.is((await run(['keys', 'rotate'])).code, 0);
        rotated = true;
      }

      await Promise.all([rotateTwice(), times(3, followChain)]);
      t.is(kids.size, 3);
    },
  );
}

const test = stores.testEachWayToPostgres;

test('a log row that commits after a later one is not skipped', async (t, store) => {
  const { issue, revoke, errors } = await startCluster(t, store);
  const slow = new pg.Client(store.databaseUrl);
  await slow.connect();
  t.teardown(() => slow.end());

  for (let n = 0; n < 10; n++) {
    const [overtaken, overtaking, idle] = await times(3, () => issue(n));
    await slow.query('begin');
    await slow.query(
      `insert into retoken_revocations (kind, target, threshold, created_at, cache_until, keep_until)
       values ('session', $1, 0, 0, 9e15, 9e15)`,
      [overtaken.session_id],
    );
    await revoke(n, overtaking);
    t.deepEqual(await errors(overtaking.access_token), REVOKED);
    t.deepEqual(await errors(overtaken.access_token), OK);

    await slow.query('commit');
    // Revoking nothing still waits for every process to have the whole log, as the slow revoker would.
    await revoke(n, { session_id: 'none' });
    t.deepEqual(await errors(overtaken.access_token), REVOKED);
    t.deepEqual(await errors(idle.access_token), OK);
  }
});

test('a process that is paused for longer than any time-out, with its connections cut, still refuses', async (t, store) => {
  const { nodes, issue, run } = await startCluster(t, store, 1);
  const [{ api, child }] = nodes;
  const pair = await issue();
  t.is((await api.me(pair.access_token)).status, 200);

  // The lock makes sure that the process is stopped with a read of the log under way.
  const blocker = new pg.Client(store.databaseUrl).on('error', () => {});
  await blocker.connect();
  await blocker.query('begin; lock table retoken_followers');
  await eventually('a read is waiting', async () => (await query(store.databaseUrl, AWAITED_LOCKS)).length);
  child.kill('SIGSTOP');
  await query(
    store.databaseUrl,
    'select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()',
  );

  t.is((await run(['revoke', '--session', pair.session_id])).code, 0);
  const answer = api.me(pair.access_token);
  await sleep(2000);
  child.kill('SIGCONT');
  t.is((await answer).error, 'token_revoked');
});

test('a killed process is struck off by the first revocation, and a stopped one signs off itself', async (t, store) => {
  const { nodes, issue, revoke } = await startCluster(t, store);
  const followers = async () => (await query(store.databaseUrl, 'select from retoken_followers')).length;
  t.is(
    (await query(store.databaseUrl, 'select from retoken_keys')).length,
    1,
    'the three made one key between them',
  );

  await nodes[1].kill('SIGKILL');
  await nodes[2].kill('SIGTERM');
  t.is(await followers(), 2);
  await revoke(0, await issue());
  t.is(await followers(), 1);
});
