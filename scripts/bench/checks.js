import { execFileSync } from 'node:child_process';
import { Redis } from 'ioredis';
import { inBatches } from '../../dist/base/batches.js';
import { startRedis } from '../../test/support/redis.js';
import { printRates } from './report.js';
import { CONNECTIONS, inScratch, interleave, load, startServer, stopAll } from './rig.js';
import { fillStore } from './stores.js';

const signingKey = 'the-shared-signing-key-of-the-benchmark';

/** Three times what the cache of verified tokens holds, so that each has been evicted before its next turn. */
const UNCACHED = 50_000;

/** Each entry is `[the config of servers/guarded.js, a file of tokens, their header, 'renewed']`. */
export async function raceGuards(entries) {
  const servers = [];
  const contenders = {};
  for (const [name, [config, file, header = 'Authorization', ...rest]] of Object.entries(entries)) {
    const server = await startServer('guarded', config);
    servers.push(server);
    if (config.guard !== 'none' && (await server.api.get('/', 'a.b.c')).status < 400)
      throw new Error(`${name} lets anything in.`);
    // Each round goes on where the last one stopped, or it would begin with tokens that are still cached.
    let sent = 0;
    contenders[name] = async () => {
      const result = await load(server.url, 'get', [file, header, sent, ...rest]);
      sent += result.requests + 2 * CONNECTIONS;
      return result;
    };
  }
  return interleave(contenders).finally(() => stopAll(servers));
}

export async function guarded() {
  const ours = await fillStore('guarded', { revoked: 100_000, tokens: [1000] });
  const shared = await fillStore('guarded-hs256', { signingKey, tokens: [1000] });
  const cookieFile = inScratch('cookies');

  const redis = await startRedis();
  // On the load generator's core, so that it takes nothing from koa-jwt.
  execFileSync('taskset', ['-a', '-p', '-c', '1', String(redis.pid())]);
  const client = new Redis(redis.url);
  for (const batch of inBatches(ours.ended))
    await client.mset(batch.flatMap(({ id }) => [`revoked:${id}`, 1]));
  client.disconnect();

  const results = await raceGuards({
    'No guard': [{ guard: 'none' }, ours.files[1000]],
    Retoken: [{ guard: 'retoken', options: ours.options }, ours.files[1000]],
    'Retoken, behind its own routes()': [
      { guard: 'retoken', options: ours.options, withRoutes: true },
      ours.files[1000],
    ],
    'fast-jwt with its cache, no revocation': [{ guard: 'fast-jwt', jwk: ours.jwk }, ours.files[1000]],
    'koa-jwt (HS256) with a Redis lookup': [
      { guard: 'koa-jwt', signingKey, redisUrl: redis.url },
      shared.files[1000],
    ],
    'Better Auth, session read': [{ guard: 'better-auth', signingKey, cookieFile }, cookieFile, 'Cookie'],
  }).finally(redis.kill);
  return printRates('Guarded GET', results, 'Retoken');
}

export async function uncached() {
  for (const [algorithm, settings] of [
    ['ES256', {}],
    ['HS256', { signingKey }],
  ]) {
    const { options, jwk, files } = await fillStore(algorithm, {
      ...settings,
      revoked: 100_000,
      tokens: [UNCACHED],
    });
    const results = await raceGuards({
      Retoken: [{ guard: 'retoken', options }, files[UNCACHED]],
      'koa-jwt, no revocation': [{ guard: 'koa-jwt', jwk, signingKey }, files[UNCACHED]],
    });
    printRates(`Each token seen for the first time, ${algorithm}`, results, 'Retoken');
  }
}

export async function renewal() {
  const { options, files } = await fillStore('renewal', { accessTtl: '9m', tokens: [1000, UNCACHED] });
  const config = { guard: 'retoken', options: { ...options, accessTtl: undefined } };
  const results = await raceGuards({
    'First renewal': [config, files[UNCACHED], 'Authorization', 'renewed'],
    'The old token again': [config, files[1000], 'Authorization', 'renewed'],
  });
  printRates('Renewal', results, 'First renewal');
}
