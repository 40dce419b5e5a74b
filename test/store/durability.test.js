import test from 'ava';
import { createLog } from '../../dist/base/log.js';
import { parseSettings } from '../../dist/config/settings.js';
import { openStore } from '../../dist/store/open.js';
import { startApp } from '../support/app.js';
import { POSTGRES, query, startPostgres } from '../support/postgres.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore, SECRET, sqliteStore } from '../support/stores.js';

async function inCommit(options, sql) {
  const { store } = await openStore(parseSettings(options), { mode: 'create' }, createLog('silent'));
  return store.write((db) => db.raw(sql)).finally(() => store.close());
}

test('commits wait for the disk [sqlite]', async (t) => {
  const options = sqliteStore(t);
  t.deepEqual(await inCommit(options, 'pragma synchronous'), [{ synchronous: 2 }]);
  t.deepEqual(await inCommit(options, 'pragma journal_mode'), [{ journal_mode: 'wal' }]);
});

testWith(HAS_POSTGRES, NEEDS_POSTGRES)(
  'commits wait for the disk whatever the database says, and a stricter setting stays [postgres]',
  async (t) => {
    const options = await postgresStore(t);
    const name = new URL(options.databaseUrl).pathname.slice(1);
    for (const [set, expected] of [
      ['off', 'on'],
      ['remote_apply', 'remote_apply'],
    ]) {
      await query(options.databaseUrl, `alter database ${name} set synchronous_commit = ${set}`);
      t.deepEqual((await inCommit(options, 'show synchronous_commit')).rows, [
        { synchronous_commit: expected },
      ]);
    }
  },
);

testWith(POSTGRES, 'postgres on PATH')(
  'a revocation survives a crash of a server whose role does not wait for the disk [postgres]',
  async (t) => {
    const server = await startPostgres();
    t.teardown(() => server.stop());
    const first = await startApp(t, { databaseUrl: server.url, secret: SECRET, issuer: 'retoken' });
    const pair = await first.auth.issue({ subject: 'user-1' });
    // What is not waited for then stays in the server's memory for ten seconds.
    for (const sql of [
      'alter role postgres set synchronous_commit = off',
      "alter system set wal_writer_delay = '10s'",
      'select pg_reload_conf()',
    ])
      await query(server.url, sql);

    const second = await first.restart();
    await second.auth.revoke({ subject: 'user-1' });
    await server.kill();
    await server.start();
    const { api } = await second.restart();
    t.is((await api.me(pair.access_token)).error, 'token_revoked');
  },
);
