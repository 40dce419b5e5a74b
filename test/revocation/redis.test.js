// How the service connects to Redis, and what it does when Redis does not let it.
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { makeCertificates, OPENSSL } from '../support/certificates.js';
import { deployment } from '../support/command.js';
import { complainedOf, firstComplaint } from '../support/complaints.js';
import { tempFolder } from '../support/folders.js';
import { frontOf, REDIS, redisFor, VALKEY } from '../support/redis.js';
import { testWith } from '../support/skipping.js';
import { eventually } from '../support/waiting.js';

const HAS_IPV6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

const test = testWith(REDIS, 'redis-server on PATH');
const testTls = testWith(REDIS && OPENSSL, 'redis-server and openssl on PATH');

const serveWith = (t, redisUrl, env) => deployment(t, { redisUrl }).serve({ env });

async function logsOut(t, { api }, username) {
  const { access_token: token } = await api.register(username);
  await api.invalidate(token);
  t.is((await api.me(token)).error, 'token_revoked');
}

/** Checks that the service listens and counts in Redis, with no complaint. */
async function usesRedis(t, service, redis) {
  await eventually('the service listens to Redis', async () => (await redis.listeners()) === 1);
  await logsOut(t, service);
  t.not((await redis.ask('keys', '*:throttle:*')).length, 0);
  await complainedOf(t, service);
}

/** A service whose Redis user has `rules` on top of all rights, behind a front that counts its connections. */
async function serveAsUser(t, rules, password = 'hunter2') {
  const redis = await redisFor(t);
  const allow = (...more) => redis.ask('acl', 'setuser', 'app', ...more);
  await allow('on', '>hunter2', 'allkeys', 'allchannels', 'allcommands', ...rules);
  const front = await frontOf(t, redis);
  const { serve } = deployment(t, { redisUrl: `redis://app:${password}@127.0.0.1:${front.port}` });
  return { redis, allow, front, serve, service: await serve() };
}

/** Checks that connections come seldom: four at first, and two more for each five seconds since. */
async function connectsSeldom(t, front, startedAt) {
  await sleep(3000);
  const allowed = 2 * (2 + Math.floor((performance.now() - startedAt) / 5000));
  t.true(front.callers.length <= allowed, `${front.callers.length} connections`);
}

for (const [what, rules, password, cure, warning] of [
  ['no right to channels', ['resetchannels'], undefined, 'allchannels', /channel.*NOPERM|NOPERM.*channel/],
  ['no right to subscribe', ['-subscribe'], undefined, '+subscribe', /NOPERM.*subscribe/],
  ['a wrong password', [], 'hunter3', '>hunter3', /WRONGPASS/],
]) {
  test(`a user with ${what} gets one warning and no reconnect loop, and a cure needs no restart`, async (t) => {
    const startedAt = performance.now();
    const { redis, allow, front, service } = await serveAsUser(t, rules, password);
    await logsOut(t, service);
    await connectsSeldom(t, front, startedAt);

    await allow(cure);
    await eventually('the service listens to Redis', async () => (await redis.listeners()) === 1);
    await complainedOf(t, service, warning);
    t.notRegex(service.output.stderr, /hunter/);
  });
}

test('a user with no right to publish gets one warning', async (t) => {
  const { serve, service } = await serveAsUser(t, ['-publish']);
  // A revocation is announced only if another process lags behind it.
  await serve({ settings: { redisUrl: '' } });
  for (let n = 0; n < 10; n++) await logsOut(t, service, `user-${n}`);
  await complainedOf(t, service, /NOPERM.*publish/);
});

test('a user needs no right to INFO or CLIENT', async (t) => {
  const { redis, service } = await serveAsUser(t, ['-info', '-client', '-@admin', '-@dangerous']);
  await usesRedis(t, service, redis);
});

test('a replica that stays behind the name is not called in a loop', async (t) => {
  const replica = await redisFor(t, ['--replicaof', '127.0.0.1', (await redisFor(t)).port]);
  const front = await frontOf(t, replica);
  const startedAt = performance.now();
  const service = await serveWith(t, `redis://127.0.0.1:${front.port}`);
  await connectsSeldom(t, front, startedAt);
  await complainedOf(t, service, /READONLY/);
});

test('a restart of Redis is one warning, though it comes back empty', async (t) => {
  const redis = await redisFor(t);
  const service = await serveWith(t, redis.url);
  await eventually('the service has written', () => redis.ask('dbsize'));
  await redis.kill();
  await firstComplaint(service);
  await redis.start();
  await eventually('Redis is back', () => service.output.stderr.includes('Redis is back'));
  await complainedOf(t, service, /Redis is away/);
});

testWith(VALKEY, 'valkey-server on PATH')('Valkey serves as Redis, under its own scheme', async (t) => {
  const valkey = await redisFor(t, [], VALKEY);
  await usesRedis(t, await serveWith(t, `valkey://127.0.0.1:${valkey.port}`), valkey);
});

test('the URL may have capitals, spaces round it and a database', async (t) => {
  const redis = await redisFor(t);
  const service = await serveWith(t, ` REDIS://LocalHost:${redis.port}/3 \n`);
  await eventually('database 3 is in use', async () => /^db3:/m.test(await redis.ask('info', 'keyspace')));
  await complainedOf(t, service);
});

for (const [how, password, written] of [
  ['percent-encoded', 'p@ss:/?#% é+', encodeURIComponent('p@ss:/?#% é+')],
  ['written as they are', 'p@ss:100%+é&=', 'p@ss:100%+é&='],
]) {
  test(`a password may have special characters, ${how}`, async (t) => {
    const redis = await redisFor(t, ['--user', 'app', 'on', `>${password}`, '~*', '&*', '+@all']);
    await redis.ask('acl', 'setuser', 'default', '-subscribe');
    await usesRedis(t, await serveWith(t, `redis://app:${written}@127.0.0.1:${redis.port}`), redis);
  });
}

test('a password that cuts the URL short is neither taken for the host nor logged', async (t) => {
  const front = await frontOf(t, await redisFor(t));
  for (const mark of '/?#') {
    const service = await serveWith(t, `redis://:a@127.0.0.1:${front.port}${mark}hunter2@127.0.0.1`);
    await logsOut(t, service);
    await complainedOf(t, service, /Percent-encode/);
    t.notRegex(service.output.stderr, /hunter2/);
  }
  t.is(front.callers.length, 0);
});

test('a password that Redis repeats in an error is not logged', async (t) => {
  const redis = await redisFor(t, ['--rename-command', 'HELLO', '', '--rename-command', 'AUTH', '']);
  const service = await serveWith(t, `redis://:hunter2@127.0.0.1:${redis.port}`);
  await complainedOf(t, service, /unknown command/);
  t.notRegex(service.output.stderr, /hunter2/);
});

/** A Redis behind TLS, with a certificate for `names`. `trust` is the environment that accepts its authority. */
async function secureRedis(t, names, host) {
  const { ca, cert, key } = makeCertificates(tempFolder(t), names);
  const redis = await redisFor(t);
  const front = await frontOf(t, redis, { host, tls: { cert: readFileSync(cert), key: readFileSync(key) } });
  return { redis, front, trust: { NODE_EXTRA_CA_CERTS: ca } };
}

for (const [url, name, sent] of [
  ['rediss://localhost:PORT', 'localhost', 'localhost'],
  ['REDISS://localhost:PORT', 'localhost', 'localhost'],
  [' Rediss://localhost:PORT?tls= ', 'localhost', 'localhost'],
  ['valkeys://localhost:PORT', 'localhost', 'localhost'],
  ['rediss://127.0.0.1:PORT', '127.0.0.1', false],
  // Not counted as skipped, since no package gives a machine this address.
  ...(HAS_IPV6 ? [['rediss://[::1]:PORT', '::1', false]] : []),
]) {
  testTls(`"${url}" uses TLS, and sends ${sent ? "the server's" : 'no'} name`, async (t) => {
    const { redis, front, trust } = await secureRedis(t, [name], name);
    await usesRedis(t, await serveWith(t, url.replace('PORT', front.port), trust), redis);
    t.deepEqual([...new Set(front.callers.map(({ servername }) => servername))], [sent]);
  });
}

for (const [what, host, name, isTrusted, warning] of [
  ['from an unknown authority', 'localhost', 'localhost', false, /unable to verify/],
  ['for another name', 'localhost', 'redis.example', true, /does not match/],
  ['for another address', '127.0.0.1', 'localhost', true, /does not match/],
]) {
  testTls(`a certificate ${what} is refused, with one warning`, async (t) => {
    const { redis, front, trust } = await secureRedis(t, [name], host);
    const service = await serveWith(t, `REDISS://${host}:${front.port}`, isTrusted ? trust : {});
    await logsOut(t, service);
    await complainedOf(t, service, warning);
    t.is(await redis.ask('dbsize'), 0);
  });
}
