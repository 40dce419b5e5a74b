// A role that may have fewer connections than its processes would like.
import pg from 'pg';
import { startApp } from '../support/app.js';
import { times } from '../support/http.js';
import { query } from '../support/postgres.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore } from '../support/stores.js';

const test = testWith(HAS_POSTGRES, NEEDS_POSTGRES);

async function limitedTo(t, limit) {
  const store = await postgresStore(t);
  const url = new URL(store.databaseUrl);
  const role = url.pathname.slice(1);
  await query(
    store.databaseUrl,
    `create role ${role} login password 'secret' connection limit ${limit}; grant all on schema public to ${role}`,
  );
  t.teardown(() => query(store.databaseUrl, `drop owned by ${role}; drop role ${role}`));
  return { ...store, databaseUrl: Object.assign(url, { username: role, password: 'secret' }).href };
}

for (const limit of [12, 8]) {
  test(`with ${limit} connections for two processes, logins and logouts wait for those that are open`, async (t) => {
    const first = await startApp(t, await limitedTo(t, limit));
    const apps = [first, await first.another()];
    // One process alone, so that it takes what it can before the other asks.
    for (const busy of [[apps[0]], [apps[1]], apps]) {
      const outcomes = await times(30, async (n) => {
        const { auth } = busy[n % busy.length];
        const pair = await auth.issue({ subject: `user-${n}` });
        return (await auth.revoke({ session: pair.session_id })).revoked;
      });
      t.deepEqual(outcomes, Array(30).fill(1));
    }
  });
}

test('with no connection to be had, the start says so', async (t) => {
  const store = await limitedTo(t, 1);
  const holder = new pg.Client(store.databaseUrl);
  await holder.connect();
  t.teardown(() => holder.end());
  await t.throwsAsync(startApp(t, store), { message: /has no room for another connection/ });
});
