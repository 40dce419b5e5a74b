import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { createLog } from '../../dist/base/log.js';
import { parseSettings } from '../../dist/config/settings.js';
import { readMeta, writeMeta } from '../../dist/store/tables/meta.js';
import { openStore } from '../../dist/store/open.js';
import { lockName } from '../../dist/store/store.js';
import { startApp } from '../support/app.js';
import { deployment } from '../support/command.js';
import { times, timesInTurn } from '../support/http.js';
import { AWAITED_LOCKS, query } from '../support/postgres.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore, testEachWayToPostgres } from '../support/stores.js';
import { eventually, gate } from '../support/waiting.js';

const test = testWith(HAS_POSTGRES, NEEDS_POSTGRES);

async function open(t, options) {
  const { store } = await openStore(parseSettings(options), { mode: 'create' }, createLog('silent'));
  t.teardown(() => store.close());
  return store;
}

/** A new role with no rights, and the options with which it reaches the same database. */
async function newRole(t, options) {
  const role = `app_${randomBytes(4).toString('hex')}`;
  await query(options.databaseUrl, `create role ${role} login password 'the-password'`);
  t.teardown(() => query(options.databaseUrl, `drop owned by ${role} cascade; drop role ${role}`));
  const databaseUrl = Object.assign(new URL(options.databaseUrl), {
    username: role,
    password: 'the-password',
  }).href;
  return { role, asRole: { ...options, databaseUrl }, run: (sql) => query(options.databaseUrl, sql) };
}

testEachWayToPostgres(
  'a write that loses a deadlock is run again, and both take effect once',
  async (t, options) => {
    const store = await open(t, options);
    const bothHaveOne = gate(2);
    void bothHaveOne.reached.then(bothHaveOne.open);
    let runs = 0;
    const write = (first, second) =>
      store.write(async (db) => {
        runs++;
        await lockName(db, first);
        await writeMeta(db, first, `${(await readMeta(db, first)) ?? ''}x`);
        await bothHaveOne.wait();
        await lockName(db, second);
        return first;
      });

    t.deepEqual(await Promise.all([write('one', 'two'), write('two', 'one')]), ['one', 'two']);
    t.is(runs, 3);
    t.deepEqual(await store.read((db) => Promise.all([readMeta(db, 'one'), readMeta(db, 'two')])), [
      'x',
      'x',
    ]);
  },
);

testEachWayToPostgres('a process that stands still in a transaction loses its locks', async (t, options) => {
  const [paused, other] = [await open(t, options), await open(t, options)];
  const pause = gate();
  const stuck = paused
    .write(async (db) => {
      await lockName(db, 'user');
      await pause.wait();
      await writeMeta(db, 'epoch', '1');
    })
    .catch(({ code }) => code);
  await pause.reached;
  await other.write((db) => lockName(db, 'user'), 'bulk');
  pause.open();
  t.is(await stuck, 'unavailable');
  t.is(await other.read((db) => readMeta(db, 'epoch')), undefined);
});

testEachWayToPostgres('a read that is given up does not go on waiting in the server', async (t, options) => {
  const store = await open(t, options);
  const blocker = new pg.Client(options.databaseUrl);
  await blocker.connect();
  t.teardown(() => blocker.end());
  await blocker.query('begin; lock table retoken_meta');
  await t.throwsAsync(
    store.read((db) => readMeta(db, 'epoch')),
    { message: /did not answer in time/ },
  );
  await eventually('nothing waits', async () => (await blocker.query(AWAITED_LOCKS)).rowCount === 0, 5000);
});

testEachWayToPostgres('no limit is left on a connection for its next user', async (t, options) => {
  const store = await open(t, options);
  await store.write((db) => writeMeta(db, 'epoch', '1'));
  await store.read((db) => readMeta(db, 'epoch'));
  const settings = await times(3, () =>
    query(
      options.databaseUrl,
      "select setting from pg_settings where name ~ '^(statement|idle_in.*)_timeout'",
    ),
  );
  t.deepEqual(
    settings.flat().map(({ setting }) => setting),
    Array(6).fill('0'),
  );
});

test('writes in one line share an outage, and hold up no other line', async (t) => {
  const store = await open(t, await postgresStore(t));
  const held = gate();
  let runs = 0;
  const failing = (db) => (runs++, held.wait().then(() => db.raw('select 1 / 0')));
  const outcomes = times(50, () => store.write(failing, 'request', 'one').catch(({ message }) => message));
  await held.reached;
  t.is(await store.write(async () => 'done', 'request', 'other'), 'done');
  held.open();
  t.deepEqual([...new Set(await outcomes)], ['The database refused a statement.']);
  t.is(runs, 1);
  t.is(await store.write(async () => 'done', 'request', 'one'), 'done');
});

test('a schema that appears before the store in the search path makes no second store', async (t) => {
  const { role, asRole, run } = await newRole(t, await postgresStore(t));
  await run(`grant create on schema public to ${role}`);
  const first = await startApp(t, asRole);
  const pair = await first.auth.issue({ subject: 'user-1' });
  await first.auth.close();
  // As the first release left it, so that there is a table to be made.
  await run(`drop table retoken_compatible_migrations, retoken_compatible_migrations_lock;
    drop index retoken_sessions_name_index;
    alter table retoken_sessions drop retry_keys, drop username, drop idle_ttl, drop ends_with_browser,
      drop authenticated_at, drop outdated_serial, drop given_profile, drop kind, drop next_authenticated_at,
      drop bound_key, drop bound_from, drop abandoned, drop device_key, drop device_bound_at,
      drop api_token, drop actor, drop actor_session;
    alter table retoken_followers drop name, drop started_at, drop confirmed_at, drop handles, drop asks_for;
    create schema ${role} authorization ${role}`);

  const { api } = await first.another();
  t.is((await api.refresh(pair.refresh_token)).status, 200);
  t.like(await deployment(t, asRole).run(['revoke', '--subject', 'user-1']), { code: 0 });
  t.deepEqual(await run("select distinct schemaname from pg_tables where tablename like 'retoken%'"), [
    { schemaname: 'public' },
  ]);
});

test("a migration that waits for someone's long transaction does not hold up the running processes", async (t) => {
  const options = await postgresStore(t);
  const { auth } = await startApp(t, options);
  const holder = new pg.Client(options.databaseUrl);
  await holder.connect();
  t.teardown(() => holder.end());
  await holder.query(`drop index retoken_sessions_name_index;
    delete from retoken_compatible_migrations where name like '0002%'`);
  await holder.query('begin; delete from retoken_sessions');

  const migrating = deployment(t, options).run(['migrate']);
  await eventually('the migration waits', async () => (await holder.query(AWAITED_LOCKS)).rowCount);
  await t.notThrowsAsync(auth.issue({ subject: 'user-1' }));
  await holder.query('rollback');
  t.regex((await migrating).stdout, /Ran 0002/);
});

test('a store is made in the first schema of the search path, whatever its name', async (t) => {
  const options = await postgresStore(t);
  await query(options.databaseUrl, 'create schema "My.Auth"');
  const databaseUrl = `${options.databaseUrl}?options=${encodeURIComponent('-c search_path="My.Auth"')}`;
  const first = await startApp(t, { ...options, databaseUrl });
  const pair = await first.auth.issue({ subject: 'user-1' });
  t.is((await (await first.restart()).api.refresh(pair.refresh_token)).status, 200);
  t.is((await query(options.databaseUrl, 'select from "My.Auth".retoken_sessions')).length, 1);
});

test('the start names each missing grant, with a cure that works', async (t) => {
  const options = await postgresStore(t);
  const { role, asRole, run } = await newRole(t, options);
  const service = deployment(t, { ...asRole, port: 0 });
  await run('revoke create on schema public from public');
  t.regex((await service.run(['serve'])).stderr, /Grant CREATE on the schema.*schema public/);

  await open(t, options);
  await run(
    `grant all on all tables in schema public to ${role}; revoke delete on retoken_followers from ${role}`,
  );
  const { code, stderr } = await service.run(['serve']);
  t.not(code, 0);
  t.regex(stderr, /GRANT USAGE ON retoken_events_id_seq .*GRANT DELETE ON retoken_followers /);

  await run(/GRANT.*/.exec(stderr)[0]);
  const { api, kill } = await service.serve();
  t.is((await api.invalidate((await api.register()).access_token)).status, 204);
  t.notRegex((await kill('SIGTERM')).stderr, /permission/);

  await run(`revoke delete on retoken_events from ${role}`);
  t.regex((await service.serve()).output.stderr, /some features will fail.*GRANT DELETE ON retoken_events /);
  await run("delete from retoken_compatible_migrations where name like '0003%'");
  t.regex((await service.run(['serve'])).stderr, /Run "retoken migrate" as their owner/);
});

test('a database that is not UTF-8 gets no store, and the start says so', async (t) => {
  const options = await postgresStore(t, "encoding 'LATIN1' locale 'C' template template0");
  const { code, stderr } = await deployment(t, { ...options, port: 0 }).run(['serve']);
  t.not(code, 0);
  t.regex(stderr, /encoding is LATIN1, not UTF-8.*ENCODING 'UTF8'/);
  t.deepEqual(await query(options.databaseUrl, "select from pg_tables where tablename like 'retoken%'"), []);

  // One that an earlier release has begun still opens.
  await query(
    options.databaseUrl,
    'create table retoken_migrations (id serial, name text, batch int, migration_time timestamptz)',
  );
  const { api, output } = await deployment(t, options).serve();
  t.truthy(await api.register('Zoë'));
  t.regex(output.stderr, /encoding is LATIN1/);
});

test('many entries after a few, on one connection, read the log a few times each', async (t) => {
  const options = await postgresStore(t);
  await open(t, options);
  const client = new pg.Client(options.databaseUrl);
  await client.connect();
  t.teardown(() => client.end());
  const append = (count) =>
    client.query(`insert into retoken_revocations (kind, target, threshold, created_at, cache_until, keep_until)
      select 'session', n, 0, 0, 0, 0 from generate_series(1, ${count}) as n`);
  await append(1);
  await client.query('analyze retoken_revocations');
  for (let n = 0; n < 30; n++) await append(1);

  await client.query('begin');
  await append(4000);
  await client.query('set constraints all immediate');
  const { rows } = await client.query(
    "select seq_tup_read + idx_tup_fetch as read from pg_stat_xact_user_tables where relname = 'retoken_revocations'",
  );
  t.true(rows[0].read >= 4000 && rows[0].read < 20_000, `${rows[0].read} rows`);
});

test('200 logouts at once, with one dead process, share their wait', async (t) => {
  const { auth, api, parts } = await startApp(t, await postgresStore(t));
  const pairs = await timesInTurn(200, (n) => auth.issue({ subject: `user-${n}` }));
  await parts.store.write((db) => db('retoken_followers').insert({ id: 'dead', applied: 0 }));
  let queries = 0;
  for (const name of ['read', 'write']) {
    const original = parts.store[name];
    parts.store[name] = (work, lane, ...rest) => (
      (queries += lane === 'log' ? 1 : 0),
      original(work, lane, ...rest)
    );
  }

  const began = performance.now();
  const answers = await Promise.all(pairs.map((pair) => api.invalidate(pair.access_token)));
  t.deepEqual([...new Set(answers.map(({ status }) => status))], [204]);
  const took = performance.now() - began;
  t.log(`${queries} queries in ${took.toFixed(0)} ms`);
  // A rate, which a slow machine can only lower: a roll call, a read and a record in each 20 ms.
  t.true(queries <= 20 + (3 * took) / 20, `${queries} queries`);
});
