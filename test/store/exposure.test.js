// A hosted PostgreSQL that gives each new table to the roles under which it serves strangers.
import { deployment } from '../support/command.js';
import { POSTGRES, query, startPostgres } from '../support/postgres.js';
import { testWith } from '../support/skipping.js';
import { SECRET } from '../support/stores.js';

const test = testWith(POSTGRES, 'postgres on PATH');

/** It is a server of its own, since roles belong to a whole server. */
async function hosted(t) {
  const server = await startPostgres();
  t.teardown(() => server.stop());
  const run = (sql) => query(server.url, sql);
  await run(`create role anon; create role authenticated; create role reporting;
    alter default privileges grant all on tables to anon, authenticated, public, reporting;
    alter default privileges grant all on sequences to anon, authenticated, public;
    create table orders ()`);
  const { serve } = deployment(t, {
    databaseUrl: server.url,
    secret: SECRET,
    issuer: 'retoken',
    logLevel: 'warn',
  });
  return { run, logOfStart: async () => (await (await serve()).kill('SIGTERM')).stderr };
}

test('a new store is closed to PUBLIC, anon and authenticated, and nothing else is touched', async (t) => {
  const { run, logOfStart } = await hosted(t);
  t.is(await logOfStart(), '');
  const relations = await run(
    "select relname from pg_class where relname like 'retoken%' and relkind in ('r', 'S')",
  );
  t.true(relations.length > 8);
  for (const role of ['anon', 'authenticated']) {
    for (const { relname } of relations)
      await t.throwsAsync(
        run(`set role ${role}; select from ${relname}`),
        { message: /permission denied/ },
        relname,
      );
    await t.throwsAsync(run(`set role ${role}; update retoken_accounts set roles = '["retoken:admin"]'`), {
      code: '42501',
    });
  }
  await t.notThrowsAsync(
    run('set role anon; select from orders; set role reporting; select from retoken_events'),
  );
});

test('each start warns, with the SQL that mends it, while one of them can reach the store', async (t) => {
  const { run, logOfStart } = await hosted(t);
  await logOfStart();
  for (const grant of [
    'all on all tables in schema public to anon',
    'update (roles) on retoken_accounts to public',
  ]) {
    await run(`grant ${grant}`);
    await logOfStart();
    const { level, msg } = JSON.parse(await logOfStart());
    t.is(level, 'warn');
    await run(/REVOKE .*;/.exec(msg)[0]);
    t.is(await logOfStart(), '', grant);
  }
});
