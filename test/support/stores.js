import test from 'ava';
import { tempFolder } from './folders.js';
import { behindPgBouncer, PGBOUNCER } from './pgbouncer.js';
import { emptyDatabase, POSTGRES, startPostgres } from './postgres.js';
import { testWith } from './skipping.js';
import { REDIS, startRedis } from './redis.js';

const TEST_DATABASE_URL = process.env.TEST_DATABASE_URL || undefined;
const { TEST_REDIS_URL } = process.env;

export const HAS_POSTGRES = Boolean(TEST_DATABASE_URL ?? POSTGRES);
export const HAS_REDIS = Boolean(TEST_REDIS_URL ?? REDIS);
export const NEEDS_POSTGRES = 'postgres on PATH, or TEST_DATABASE_URL';
export const NEEDS_REDIS = 'redis-server on PATH, or TEST_REDIS_URL';

export const HAS_POOLER = HAS_POSTGRES && Boolean(PGBOUNCER);
export const NEEDS_POOLER = `pgbouncer on PATH; and ${NEEDS_POSTGRES}`;

export const SECRET = 'a secret of the tests, long enough to be taken';

// Unless the run has one, a test file gets one server of each kind, started when a test first asks.
let postgres;
let redis;
test.after.always(async () => {
  await Promise.all([(await postgres)?.stop(), (await redis)?.kill()]);
});

/** The options for an empty PostgreSQL store. `settings` are those of CREATE DATABASE. */
export async function postgresStore(t, settings) {
  const server = TEST_DATABASE_URL ?? (await (postgres ??= startPostgres())).url;
  return { databaseUrl: await emptyDatabase(t, server, settings), secret: SECRET, issuer: 'retoken' };
}

/** The same through PgBouncer. */
export async function pooledStore(t) {
  const store = await postgresStore(t);
  return { ...store, databaseUrl: await behindPgBouncer(t, store.databaseUrl) };
}

/** The options for an empty SQLite store. */
export function sqliteStore(t) {
  return { dataDir: tempFolder(t) };
}

export async function redisUrl() {
  return TEST_REDIS_URL ?? (await (redis ??= startRedis())).url;
}

/** Declares a test once for each database. `run` gets the options of an empty store. */
export function testEachStore(title, run) {
  test.serial(`${title} [sqlite]`, (t) => run(t, sqliteStore(t)));
  testWith(HAS_POSTGRES, NEEDS_POSTGRES)(`${title} [postgres]`, async (t) => run(t, await postgresStore(t)));
}

/** Declares a test once for PostgreSQL itself, and once through PgBouncer. */
export function testEachWayToPostgres(title, run) {
  testWith(HAS_POSTGRES, NEEDS_POSTGRES)(`${title} [postgres]`, async (t) => run(t, await postgresStore(t)));
  testWith(HAS_POOLER, NEEDS_POOLER)(`${title} [pgbouncer]`, async (t) => run(t, await pooledStore(t)));
}
