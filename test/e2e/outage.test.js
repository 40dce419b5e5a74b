import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { startCluster } from '../support/cluster.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { POSTGRES, startPostgres } from '../support/postgres.js';
import { testWith } from '../support/skipping.js';
import { REDIS, startRedis } from '../support/redis.js';
import { postgresStore, SECRET } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const all = (answer) => Array(3).fill(answer);

async function ask(url, ...command) {
  const redis = new Redis(url);
  return redis.call(...command).finally(() => redis.disconnect());
}

for (const [fault, begin, end] of [
  ['killed', (redis) => redis.kill(), (redis) => redis.start()],
  ['frozen', (redis) => redis.freeze(), (redis) => redis.thaw()],
  ['emptied', (redis) => ask(redis.url, 'flushall'), () => {}],
]) {
  testWith(REDIS && POSTGRES, 'redis-server and postgres on PATH')(
    `with Redis ${fault}, logins go on and no revoked token comes back`,
    async (t) => {
      const redis = await startRedis();
      t.teardown(() => redis.kill());
      const { nodes, revoke, errors } = await startCluster(t, {
        ...(await postgresStore(t)),
        redisUrl: redis.url,
        loginLimit: '2/15m',
      });
      const before = await nodes[0].api.register();
      await revoke(0, before);

      await begin(redis);
      t.deepEqual(await errors(before.access_token), all('token_revoked'));
      for (const [n, { api }] of nodes.entries()) {
        const pair = await api.login();
        t.deepEqual(await errors(pair.access_token), all('ok'));
        await revoke(n + 1, pair);
        t.deepEqual(await errors(pair.access_token), all('token_revoked'));
        t.is((await api.get('/readyz')).status, 200);
      }
      const guess = async () =>
        (await nodes[0].api.post('/auth/login', { username: 'other', password: PASSWORD })).status;
      t.deepEqual([await guess(), await guess(), await guess()], [401, 401, 429]);

      await end(redis);
      await eventually('all three listen to Redis again', async () => {
        const [channel] = await ask(redis.url, 'pubsub', 'channels');
        return channel && (await ask(redis.url, 'pubsub', 'numsub', channel))[1] === 3;
      });
      t.deepEqual(await errors(before.access_token), all('token_revoked'));
    },
  );
}

const STALE_LIMIT = 10_000;

for (const [fault, begin, end] of [
  ['killed', (postgres) => postgres.kill(), (postgres) => postgres.start()],
  ['frozen', (postgres) => postgres.freeze(), (postgres) => postgres.thaw()],
]) {
  testWith(POSTGRES, 'postgres on PATH')(
    `with PostgreSQL ${fault}, tokens work for STALE_LIMIT, then get 503, and all recovers`,
    async (t) => {
      const postgres = await startPostgres();
      t.teardown(() => postgres.stop());
      const store = {
        databaseUrl: postgres.url,
        secret: SECRET,
        issuer: 'retoken',
        staleLimit: `${STALE_LIMIT}ms`,
        clockSkew: 0,
      };
      const { nodes, issue, revoke, errors } = await startCluster(t, store);
      const [{ api }] = nodes;

      // A fourth process, with other lifetimes, makes the tokens that are close to expiry and in grace.
      const tokenThatLasts = async (accessTtl) => {
        const maker = await startCluster(t, { ...store, accessTtl }, 1);
        return maker.issue().finally(() => maker.nodes[0].kill('SIGTERM'));
      };
      const [inGrace, nearExpiry] = [await tokenThatLasts('1s'), await tokenThatLasts('5m')];
      const [fresh, revoked] = [await api.register(), await issue()];
      await revoke(0, revoked);
      await eventually('the token has expired', () => Date.now() > claimsOf(inGrace.access_token).exp * 1000);

      await begin(postgres);
      const outageBegan = performance.now();
      const [near, ...refused] = await Promise.all([
        api.me(nearExpiry.access_token),
        api.me(inGrace.access_token),
        api.refresh(fresh.refresh_token, 'retry-key'),
        api.post('/auth/login', { username: 'demo', password: PASSWORD }),
        api.invalidate(inGrace.access_token, 'all'),
        api.get('/readyz'),
      ]);
      t.like(near, { status: 200, renewal: null });
      for (const answer of refused) {
        t.like(answer, { status: 503, error: 'unavailable' });
        t.truthy(answer.headers.get('Retry-After'));
      }
      t.deepEqual(await errors(fresh.access_token), all('ok'));
      t.deepEqual(await errors(revoked.access_token), all('token_revoked'));
      t.is((await api.get('/healthz')).status, 200);

      const seen = new Set();
      const until = (what, answer) =>
        eventually(what, async () => {
          const answers = await errors(fresh.access_token);
          answers.forEach((each) => seen.add(each));
          return answers.every((each) => each === answer) || sleep(100);
        });
      await until('all three answer 503', 'unavailable');
      t.true(performance.now() - outageBegan > STALE_LIMIT - 2000);

      await end(postgres);
      await until('all three have recovered', 'ok');
      t.deepEqual([...seen].sort(), ['ok', 'unavailable']);
      t.is((await api.get('/readyz')).status, 200);
      t.is((await api.refresh(fresh.refresh_token, 'retry-key')).status, 200);
      t.truthy((await api.me(inGrace.access_token)).renewal);
      await revoke(1, fresh);
      t.deepEqual(await errors(fresh.access_token), all('token_revoked'));
    },
  );
}
