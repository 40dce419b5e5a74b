import { execFileSync } from 'node:child_process';
import { Redis } from 'ioredis';
import { inBatches } from '../../dist/base/batches.js';
import { startPostgres } from '../../test/support/postgres.js';
import { startRedis } from '../../test/support/redis.js';
import { raceGuards } from './race.js';
import { onPostgres } from './refresh.js';
import { printRates } from './report.js';
import { inScratch, startService, stopAll, VERIFIER_KEY } from './rig.js';
import { fillStore } from './stores.js';

const signingKey = 'the-shared-signing-key-of-the-benchmark';

/** With these each token has left the cache before its next turn, but for at most one in 200. */
const UNCACHED = 20_000;
const NO_CACHE = { tokenCache: 100 };

const fastJwts = (config, file) => ({
  'fast-jwt with its cache, no revocation': [{ ...config, guard: 'fast-jwt' }, file],
  'fast-jwt with the token as its cache key': [{ ...config, guard: 'fast-jwt', byText: true }, file],
});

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

  const service = await startService({ ...ours.options, verifierKey: VERIFIER_KEY }, { cores: '1' });
  const following = { service: service.url, verifierKey: VERIFIER_KEY };

  const results = await raceGuards({
    'No guard': [{ guard: 'none' }, ours.files[1000]],
    'Only a look-up in a Map': [{ guard: 'map', file: ours.files[1000] }, ours.files[1000]],
    'The same, and a Vary header': [{ guard: 'map', file: ours.files[1000], vary: true }, ours.files[1000]],
    Retoken: [{ guard: 'retoken', options: ours.options }, ours.files[1000]],
    'Retoken, behind its own routes()': [
      { guard: 'retoken', options: ours.options, withRoutes: true },
      ours.files[1000],
    ],
    'Retoken, at a verifier': [{ guard: 'verifier', options: following }, ours.files[1000]],
    ...fastJwts({ jwk: ours.jwk }, ours.files[1000]),
    'koa-jwt (HS256) with a Redis lookup': [
      { guard: 'koa-jwt', signingKey, redisUrl: redis.url },
      shared.files[1000],
    ],
    'Better Auth, session read': [
      { guard: 'better-auth', signingKey, cookieFile },
      cookieFile,
      { header: 'Cookie' },
    ],
  }).finally(() => Promise.all([redis.kill(), stopAll([service])]));
  return printRates('Guarded GET', results, 'No guard');
}

export async function frameworks() {
  const { options, jwk, files } = await fillStore('frameworks', { revoked: 100_000, tokens: [1000] });
  for (const name of ['Express', 'Fastify', 'Hono']) {
    const framework = name.toLowerCase();
    const results = await raceGuards({
      'No guard': [{ framework, guard: 'none' }, files[1000]],
      Retoken: [{ framework, guard: 'retoken', options }, files[1000]],
      ...fastJwts({ framework, jwk }, files[1000]),
    });
    printRates(`Guarded GET on ${name}`, results, 'No guard');
  }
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
      Retoken: [{ guard: 'retoken', options: { ...options, ...NO_CACHE } }, files[UNCACHED]],
      'koa-jwt, no revocation': [{ guard: 'koa-jwt', jwk, signingKey }, files[UNCACHED]],
    });
    printRates(`Each token seen for the first time, ${algorithm}`, results, 'koa-jwt, no revocation');
  }
}

export async function renewal() {
  const postgres = await startPostgres();
  try {
    const due = { accessTtl: '2h', age: 61 * 60_000, tokens: [1000, UNCACHED] };
    const [shared, own] = [
      await fillStore('due-pg', { ...due, ...onPostgres(postgres) }),
      await fillStore('due', due),
    ];
    const entry = ({ options, files }, count, settings) => [
      { guard: 'retoken', options: { ...options, ...settings } },
      files[count],
      { renewed: true },
    ];
    const results = await raceGuards({
      'No guard': [{ guard: 'none' }, own.files[1000]],
      'The old token again': entry(own, 1000),
      'First renewal, on SQLite': entry(own, UNCACHED, NO_CACHE),
      'First renewal, on PostgreSQL': entry(shared, UNCACHED, NO_CACHE),
    });
    printRates('Renewal', results, 'No guard');
  } finally {
    await postgres.stop();
  }
}
