// What a process reads of a long log, when it starts and when PostgreSQL has restarted.
import { stretchesNeeded } from '../../dist/store/tables/revocations.js';
import { startApp } from '../support/app.js';
import { timesInTurn } from '../support/http.js';
import { POSTGRES, query, startPostgres } from '../support/postgres.js';
import { onlyWithAll } from '../support/quick.js';
import { startRelay } from '../support/relay.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore, SECRET, testEachStore } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const eachStoreWithAll = onlyWithAll(testEachStore);
const FOR_AGES = 9e15;

/** Appends ended sessions, of which every `neededEvery`th is still needed. They are named by their numbers. */
function lengthen({ parts, options }, count, neededEvery = count + 1) {
  return parts.store.write(async (db) => {
    const trigger = (how) =>
      options.databaseUrl && db.raw(`alter table retoken_revocations ${how} trigger user`);
    // Other tests share the disk, and would wait behind all this at their commits.
    if (options.databaseUrl) await db.raw('alter table retoken_revocations set unlogged');
    await trigger('disable');
    await db.raw(`with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < ${count})
      insert into retoken_revocations (kind, target, threshold, created_at, cache_until, keep_until)
      select 'session', '${count} ' || n, 0, n, case when n % ${neededEvery} = 0 then ${FOR_AGES} else 1 end, ${FOR_AGES} from numbers`);
    await trigger('enable');
  }, 'bulk');
}

async function loggedOut({ auth }) {
  const pair = await auth.issue({ subject: 'gone' });
  await auth.revoke({ session: pair.session_id });
  return pair.access_token;
}

eachStoreWithAll(
  'a start finds each entry that is needed, however thinly they are spread among old ones',
  async (t, store) => {
    const first = await startApp(t, store);
    const tokens = [await loggedOut(first)];
    for (const [count, neededEvery] of [[110_000, 50_000], [70_000], [105_000, 500], [2500, 1]]) {
      await lengthen(first, count, neededEvery);
      await eventually('it has caught up', () =>
        first.parts.follower.sync().then(
          () => true,
          () => false,
        ),
      );
      tokens.push(await loggedOut(first));
    }
    const { api, parts } = await first.restart();
    t.is(parts.revocations.size(), tokens.length + 2 + 210 + 2500);
    for (const token of tokens) t.is((await api.me(token)).error, 'token_revoked');
  },
);

eachStoreWithAll('entries that are far apart are looked up, and not searched for', async (t, store) => {
  const started = await startApp(t, store);
  await lengthen(started, 100_000, 10_000);
  const { store: opened } = started.parts;
  let plan;
  await opened.read(async (db) => {
    const explain = async (sql, values) =>
      (plan = JSON.stringify(
        await db.raw(`explain ${store.databaseUrl ? '' : 'query plan'} ${sql}`, values),
      )) && { rows: [] };
    await stretchesNeeded({ client: {}, raw: explain }, 20_000, 2);
  });
  t.regex(plan, /retoken_revocations_cache_until_index/);
  t.notRegex(plan, /(Seq Scan on|SCAN) retoken_revocations/);
});

eachStoreWithAll(
  'a survey finds each stretch with an entry that is needed, also among those that lapse together',
  async (t, store) => {
    const started = await startApp(t, store);
    await lengthen(started, 120_000, 1);
    await eventually('it has caught up', () =>
      started.parts.follower.sync().then(
        () => true,
        () => false,
      ),
    );
    // Ten blocks, each of which lapses at one time, and the last one first.
    const spread = (db) =>
      db('retoken_revocations')
        .where({ kind: 'session' })
        .update({ cache_until: db.raw('20 - seq / 12000') });
    await started.parts.store.write(spread, 'bulk');
    const starts = await started.parts.store.read((db) => stretchesNeeded(db, 1000, 11), 'bulk');
    t.deepEqual(
      starts,
      Array.from({ length: 108 }, (_, n) => n * 1000),
    );
  },
);

testWith(HAS_POSTGRES, NEEDS_POSTGRES)(
  'a start does not read the old rows that RETIRE_AFTER has left',
  async (t) => {
    const store = await postgresStore(t);
    const first = await startApp(t, store);
    await first.parts.follower.stop();
    const writer = await first.another();
    await lengthen(writer, 600_000);
    await Promise.all([first.auth.close(), writer.auth.close()]);

    async function rowsRead() {
      const others = `select from pg_stat_activity where datname = current_database() and application_name = 'retoken'`;
      await eventually(
        'all have reported',
        async () => (await query(store.databaseUrl, others)).length === 0,
      );
      const sql = `select seq_tup_read + idx_tup_fetch as rows from pg_stat_user_tables where relname = 'retoken_revocations'`;
      return Number((await query(store.databaseUrl, sql))[0].rows);
    }
    const before = await rowsRead();
    await (await first.another()).auth.close();
    const read = (await rowsRead()) - before;
    t.true(read > 0 && read < 200_000, `${read} rows`);
  },
);

testWith(POSTGRES, 'postgres on PATH')(
  'valid tokens work throughout a restart of PostgreSQL, and the log is not read again',
  async (t) => {
    const server = await startPostgres();
    t.teardown(() => server.stop());
    const relay = await startRelay(t, server.url);
    const writer = await startApp(t, { databaseUrl: server.url, secret: SECRET, issuer: 'retoken' });
    const { access_token: earlier } = await writer.auth.issue({ subject: 'user-1' });
    await writer.auth.revoke({ all: true });
    const { access_token: valid } = await writer.auth.issue({ subject: 'user-1' });
    const { access_token: outdated } = await writer.auth.issue({ subject: 'user-2', roles: ['staff'] });
    await writer.auth.userChanged('user-2', { roles: [] });
    const revoked = await loggedOut(writer);
    await lengthen(writer, 50_000, 1);
    const reader = await writer.restart({ databaseUrl: relay.url });

    // At this rate the log would take minutes, however fast the machine is.
    relay.rate = 50_000;
    await server.shutDown();
    const restarting = server.start();
    const statuses = new Set();
    await eventually('a logout works again', async () => {
      for (const { status } of await timesInTurn(5, () => reader.api.me(valid))) statuses.add(status);
      return loggedOut(reader).catch(() => false);
    });
    await restarting;
    t.deepEqual([...statuses], [200]);
    for (const token of [earlier, revoked]) t.is((await reader.api.me(token)).error, 'token_revoked');
    t.deepEqual((await reader.api.me(outdated)).body.roles, []);
  },
);
