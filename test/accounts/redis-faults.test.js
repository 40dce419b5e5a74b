// The throttle, with a Redis that answers and yet does not keep the counts.
import { rmSync } from 'node:fs';
import { deployment } from '../support/command.js';
import { complainedOf, firstComplaint } from '../support/complaints.js';
import { tempFolder } from '../support/folders.js';
import { PASSWORD, times } from '../support/http.js';
import { frontOf, REDIS, redisFor } from '../support/redis.js';
import { testWith } from '../support/skipping.js';
import { eventually } from '../support/waiting.js';

const test = testWith(REDIS, 'redis-server on PATH');
const WRONG = 'a wrong guess';

/** Starts `count` processes on one store. `answers(…passwords)` of each gives the statuses of logins, in turn. */
async function servicesOn(t, redis, { count = 1, loginLimit = '2/15m', redisUrl = redis.url } = {}) {
  const { serve } = deployment(t, { redisUrl, loginLimit, trustProxy: 1 });
  const services = await times(count, async () => {
    const service = await serve();
    async function send({ path = '/auth/login', username = 'demo', password = WRONG, from = '192.0.2.1' }) {
      const headers = { 'X-Forwarded-For': from };
      return (await service.api.post(path, { username, password }, { headers })).status;
    }
    async function answers(...passwords) {
      const statuses = [];
      for (const password of passwords) statuses.push(await send({ password }));
      return statuses;
    }
    return { ...service, send, answers };
  });
  await services[0].api.register();
  await eventually('all listen to Redis', async () => (await redis.listeners()) === count);
  return services;
}

const demote = async (t, redis) => redis.ask('replicaof', '127.0.0.1', (await redisFor(t)).port);

async function failToSave(_t, redis, folder) {
  rmSync(folder, { recursive: true });
  await redis.ask('config', 'set', 'save', '3600 1');
  await redis.ask('bgsave');
  await eventually('the save has failed', async () => /bgsave_status:err/.test(await redis.ask('info')));
}

const forbid = (rule) => (_t, redis) => redis.ask('acl', 'setuser', 'default', rule);
const fillUp = (_t, redis) => redis.ask('config', 'set', 'maxmemory', '1');

for (const [fault, begin, warning] of [
  ['has become a replica', demote, /READONLY/],
  ['has failed to save', failToSave, /MISCONF/],
  ['is out of memory', fillUp, /OOM/],
  ['forbids writes', forbid('-@write'), /NOPERM|can't run this command/],
  ['forbids scripts', forbid('-@scripting'), /NOPERM/],
  ['is emptied', (_t, redis) => redis.ask('flushall'), /Redis has lost its data/],
]) {
  test(`when Redis ${fault}, the counts go on from where they were, with one warning`, async (t) => {
    const folder = tempFolder(t);
    const redis = await redisFor(t, ['--dir', folder]);
    const [service] = await servicesOn(t, redis, { loginLimit: '1/15m' });
    const guess = (n) => service.send({ username: `user-${n}` });
    const register = (n) => service.send({ path: '/auth/register', username: `new-${n}` });
    const firstAnswers = await times(5, (n) => Promise.all([guess(n), register(n)]));
    t.deepEqual(firstAnswers, Array(5).fill([401, 201]));

    await begin(t, redis, folder);
    t.is(await guess(0), 429, 'a username, counted before');
    t.deepEqual([await guess(5), await guess(5)], [401, 429], 'a username, counted since');
    for (let n = 6; n < 10; n++) t.is(await guess(n), 401);
    t.is(await guess(10), 429, 'the address');
    const registrations = await times(6, (n) => register(5 + n));
    t.deepEqual(registrations.sort(), [201, 201, 201, 201, 201, 429]);
    await complainedOf(t, service, warning);
  });
}

test('when Redis refuses writes, guesses from many addresses are still paced', async (t) => {
  const redis = await redisFor(t);
  const [{ send }] = await servicesOn(t, redis);
  await demote(t, redis);
  t.true((await times(20, (n) => send({ from: `192.0.2.${n}` }))).includes(429));
});

test("when Redis is emptied, a process keeps what it has seen of the others' counts", async (t) => {
  const redis = await redisFor(t);
  const [one, other] = await servicesOn(t, redis, { count: 2 });
  t.deepEqual([await one.answers(WRONG), await other.answers(WRONG)], [[401], [401]]);
  await redis.ask('flushall');
  t.deepEqual(await other.answers(WRONG), [429]);
  for (const service of [one, other]) await complainedOf(t, service, /Redis has lost its data/);
});

test('a right password on one process clears the count of another, each time', async (t) => {
  const [one, other] = await servicesOn(t, await redisFor(t), { count: 2 });
  for (let round = 0; round < 3; round++)
    t.deepEqual([await one.answers(WRONG), await other.answers(PASSWORD)], [[401], [200]]);
  t.deepEqual(await one.answers(WRONG, WRONG, WRONG), [401, 401, 429]);
  for (const service of [one, other]) await complainedOf(t, service);
});

test('a right password does not clear the guesses that come after it, when Redis missed them', async (t) => {
  const redis = await redisFor(t);
  const [one, other] = await servicesOn(t, redis, { count: 2 });
  t.deepEqual(await other.answers(WRONG, PASSWORD), [401, 200]);
  await redis.ask('acl', 'setuser', 'default', 'resetkeys');
  t.deepEqual(await one.answers(WRONG, WRONG), [401, 401]);
  await redis.ask('acl', 'setuser', 'default', 'allkeys');
  t.deepEqual(await one.answers(WRONG), [429]);
});

test('a right password clears the count of its process, though Redis refuses to', async (t) => {
  const redis = await redisFor(t);
  const [{ answers }] = await servicesOn(t, redis);
  t.deepEqual(await answers(WRONG), [401]);
  await redis.ask('acl', 'setuser', 'default', '-@write');
  t.deepEqual(await answers(PASSWORD, WRONG, WRONG, WRONG), [200, 401, 401, 429]);
});

test('after a clearing that Redis refused, counts and clearings are shared again', async (t) => {
  const redis = await redisFor(t);
  const [one, other] = await servicesOn(t, redis, { count: 2, loginLimit: '3/15m' });
  async function refusedClearing() {
    t.deepEqual(await one.answers(WRONG), [401]);
    await redis.ask('acl', 'setuser', 'default', '-@write');
    t.deepEqual(await one.answers(PASSWORD), [200]);
    await redis.ask('acl', 'setuser', 'default', '+@all');
  }

  await refusedClearing();
  for (let round = 0; round < 4; round++)
    t.deepEqual([await one.answers(WRONG), await other.answers(PASSWORD)], [[401], [200]]);
  await refusedClearing();
  t.deepEqual(await other.answers(WRONG, WRONG), [401, 401]);
  t.deepEqual(await one.answers(WRONG, WRONG), [401, 429]);
});

test('after a failover, idle processes find the new primary, and share their counts there', async (t) => {
  const [former, next] = await times(2, () => redisFor(t));
  const name = await frontOf(t, former);
  const services = await servicesOn(t, former, { count: 2, redisUrl: `redis://127.0.0.1:${name.port}` });
  const callersBefore = name.callers.length;

  // The name moves only after the processes have tried it again, and found the replica once more.
  await former.ask('replicaof', '127.0.0.1', next.port);
  await Promise.all(services.map(firstComplaint));
  await eventually('both have connected again', () => name.callers.length >= callersBefore + 4);
  name.target = next;
  await eventually('both listen to the new primary', async () => (await next.listeners()) === 2);
  await eventually('both write to it', () => services.every(({ output }) => /is back/.test(output.stderr)));

  const [one, other] = services;
  t.deepEqual([await one.answers(WRONG, WRONG), await other.answers(WRONG)], [[401, 401], [429]]);
  for (const service of services) await complainedOf(t, service, /READONLY/);
});
