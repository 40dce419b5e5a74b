import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { SERVICE_KEY } from '../support/app.js';
import { OPENSSL } from '../support/certificates.js';
import { startCluster } from '../support/cluster.js';
import { times } from '../support/http.js';
import { POSTGRES, query } from '../support/postgres.js';
import { serverWithTls } from '../support/postgres-tls.js';
import { startRelay } from '../support/relay.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore, SECRET } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const test = testWith(HAS_POSTGRES, NEEDS_POSTGRES);

/** One process behind a relay, with its pools grown, and another that reaches the database directly. */
async function farAndNear(t) {
  const store = await postgresStore(t);
  const near = await startCluster(t, store, 1);
  const relay = await startRelay(t, store.databaseUrl);
  const far = await startCluster(t, { ...store, databaseUrl: relay.url }, 1);
  await times(20, async (n) => far.revoke(0, await far.issue(n)));
  return { near, relay, api: far.nodes[0].api, far, store };
}

/** Until it knows of the revocation, the process must not let the token in. */
function untilRefused(t, api, { access_token }) {
  return eventually('the token is refused', async () => {
    const { status } = await api.me(access_token);
    t.not(status, 200);
    return status !== 503;
  });
}

test('a process whose connections drop their packets, while new ones work, accepts no revoked token', async (t) => {
  const { near, relay, api } = await farAndNear(t);
  for (let round = 0; round < 2; round++) {
    const pair = await near.issue();
    t.is((await api.me(pair.access_token)).status, 200);
    relay.silence();
    t.is((await near.revoke(0, pair)).status, 200);
    const answers = await times(40, (n) => sleep(n * 100).then(() => api.me(pair.access_token)));
    t.deepEqual(
      answers.filter(({ status }) => status !== 401 && status !== 503),
      [],
    );
    t.is(answers.at(-1).error, 'token_revoked');
  }
});

test('once one connection has been silent, requests do not each find out about another', async (t) => {
  const { near, relay, api } = await farAndNear(t);
  const pairs = await times(11, (n) => near.issue(n));
  relay.silence();
  t.is((await api.refresh(pairs.pop().refresh_token)).status, 503);
  await sleep(500);
  const answers = await Promise.all(pairs.map((pair) => api.refresh(pair.refresh_token)));
  t.deepEqual(
    answers.map(({ status }) => status),
    Array(10).fill(200),
  );
});

test('when each query takes 1.7 s, fresh tokens work, a revoked one is refused, and writes get 503', async (t) => {
  const { near, relay, api } = await farAndNear(t);
  const [fresh, revoked] = [await near.issue(), await near.issue()];
  relay.delay = 1700;
  await sleep(5000);

  const asked = times(40, (n) => sleep(n * 150).then(() => api.me(fresh.access_token)));
  t.is((await near.revoke(0, revoked)).status, 200);
  t.is((await api.me(revoked.access_token)).error, 'token_revoked');
  t.is((await api.refresh(fresh.refresh_token, 'retry-key')).status, 503);
  t.deepEqual(
    (await asked).map(({ status }) => status),
    Array(40).fill(200),
  );

  relay.delay = 0;
  await eventually(
    'it refreshes',
    async () => (await api.refresh(fresh.refresh_token, 'retry-key')).status === 200,
  );
});

test("150 logins of one user at once, 8 ms from the database, hold up nobody else's refresh", async (t) => {
  const { relay, api, far } = await farAndNear(t);
  let pair = await far.issue(1);
  relay.delay = 8;

  let isOver = false;
  const logIn = () => api.post('/admin/sessions', { subject: 'busy' }, { token: SERVICE_KEY });
  const logins = times(150, logIn).finally(() => (isOver = true));
  const statuses = [];
  while (!isOver && statuses.length < 2000) {
    const { status, body } = await api.refresh(pair.refresh_token);
    statuses.push(status);
    if (status === 200) pair = body;
  }

  const refused = (await logins).filter(({ status }) => status !== 201);
  for (const { body } of refused)
    t.is(body.error_description, 'Too many changes are waiting for this user. Try again.');
  t.deepEqual([...new Set(statuses)], [200]);
  // A refresh takes half the round trips of a login, so it is waiting if it does not keep up with them.
  t.true(
    refused.length < 150 && statuses.length > (150 - refused.length) / 2,
    `${statuses.length} refreshes`,
  );
});

test('a process that is far behind catches up through a narrow link', async (t) => {
  const { near, relay, api, store } = await farAndNear(t);
  const pair = await near.issue();
  relay.rate = 400_000;
  await query(
    store.databaseUrl,
    `insert into retoken_revocations (kind, target, threshold, created_at, cache_until, keep_until)
     select 'session', gen_random_uuid(), 0, 0, 9e15, 9e15 from generate_series(1, 6000)`,
  );
  t.is((await near.revoke(0, pair)).status, 200);
  await untilRefused(t, api, pair);
});

testWith(POSTGRES && OPENSSL, 'postgres and openssl on PATH')(
  'a new connection whose handshake takes seconds does not make a process count as cut off',
  async (t) => {
    const { server, ca } = await serverWithTls(t);
    const store = { databaseUrl: server.url, secret: SECRET, issuer: 'retoken' };
    const near = await startCluster(t, store, 1);
    const relay = await startRelay(t, server.url);
    const databaseUrl = `postgres://app:hunter%2F%232@localhost:${new URL(relay.url).port}/postgres?sslrootcert=${ca}`;
    const [{ api }] = (await startCluster(t, { ...store, databaseUrl }, 1)).nodes;
    const pair = await near.issue();

    relay.delay = 1300;
    relay.silence();
    t.is((await near.revoke(0, pair)).status, 200);
    await untilRefused(t, api, pair);
  },
);

test('while the table of followers is locked, a revocation does not claim success, and still takes effect', async (t) => {
  const { near, api, store } = await farAndNear(t);
  const pair = await near.issue();
  const blocker = new pg.Client(store.databaseUrl);
  await blocker.connect();
  t.teardown(() => blocker.end());
  await blocker.query('begin; lock table retoken_followers');
  await sleep(4000);

  t.like(await near.run(['revoke', '--session', pair.session_id]), { code: 1, stdout: '' });
  await untilRefused(t, api, pair);
});
