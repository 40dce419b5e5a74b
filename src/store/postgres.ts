import { createRequire } from 'node:module';
import knex, { type Knex } from 'knex';
import pg from 'pg';
import { systemCodeOf } from '../base/errors.js';
import { withDeadline } from '../base/time.js';
import { asOutage } from './failure.js';
import { type Db, KNEX_OPTIONS, type Lane, type Store, TIME_LIMITS, type Work } from './store.js';

const Dialect = createRequire(import.meta.url)('knex/lib/dialects/postgres/index.js') as typeof Knex.Client;

const Transaction = createRequire(import.meta.url)('knex/lib/execution/transaction.js') as new (
  ...args: unknown[]
) => { query(connection: pg.Client, sql: string): Promise<unknown> };

const POOL_SIZES: Record<Lane, number> = { request: 10, log: 2, bulk: 1 };
const CONNECT_LIMIT = 2000;
const DEADLOCK = '40P01';

/** A paused process must lose its row locks soon enough for a revocation to get them within its own limit. */
const IDLE_IN_TRANSACTION_LIMIT = 1500;

/**
 * - `read committed` whatever the server's default: each statement must see what the holder of a lock has committed.
 * - The commit waits for the disk even where the role or the database says not to. A stricter setting stays.
 */
const BEGIN =
  'begin isolation level read committed; ' +
  "select set_config('synchronous_commit', 'on', true) where current_setting('synchronous_commit') = 'off'";

class DurableTransaction extends Transaction {
  begin(connection: pg.Client): Promise<unknown> {
    return this.query(connection, BEGIN);
  }
}

class Client extends Dialect {
  override transaction(...args: unknown[]): Knex.Transaction {
    return new DurableTransaction(this, ...args) as unknown as Knex.Transaction;
  }

  override async query(connection: pg.Client, statement: unknown): Promise<unknown> {
    try {
      return (await super.query(connection, statement)) as unknown;
    } catch (error) {
      // No answer came. The pool must not hand this connection out again: its server may be gone for good.
      if (!(error instanceof pg.DatabaseError)) {
        Object.assign(connection, { __knex__disposed: error });
        connection.connection.stream.destroy();
      }
      throw error;
    }
  }

  override destroyRawConnection(connection: pg.Client): Promise<void> {
    // A frozen server never answers the goodbye.
    const timer = setTimeout(() => connection.connection.stream.destroy(), 250);
    return connection.end().finally(() => clearTimeout(timer));
  }
}

export function openPostgres(url: string): Store {
  const pools = { request: poolFor(url, 'request'), log: poolFor(url, 'log'), bulk: poolFor(url, 'bulk') };

  async function run<T>(work: Work<T>, lane: Lane): Promise<T> {
    try {
      return await withDeadline(work(pools[lane]), TIME_LIMITS[lane], 'The database');
    } catch (error) {
      throw asOutage(error);
    }
  }

  return {
    read: (work, lane = 'request') => run(work, lane),
    write: (work, lane = 'request') =>
      run((db) => transact(db, work, performance.now() + TIME_LIMITS[lane]), lane),
    async close() {
      await Promise.all(Object.values(pools).map((pool) => pool.destroy()));
    },
  };
}

async function transact<T>(db: Db, work: Work<T>, deadline: number): Promise<T> {
  try {
    return await db.transaction(async (transaction) => {
      const result = await work(transaction);
      if (performance.now() > deadline)
        throw new Error('Rolled back: the caller has been told that it failed.');
      return result;
    });
  } catch (error) {
    if (systemCodeOf(error) === DEADLOCK && performance.now() < deadline) return transact(db, work, deadline);
    throw error;
  }
}

function poolFor(url: string, lane: Lane): Db {
  const limit = TIME_LIMITS[lane];
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const connection: pg.ClientConfig = {
    connectionString: url,
    application_name: 'retoken',
    connectionTimeoutMillis: CONNECT_LIMIT,
    statement_timeout: limit,
    query_timeout: limit,
    idle_in_transaction_session_timeout: lane === 'bulk' ? limit : IDLE_IN_TRANSACTION_LIMIT,
    keepAlive: true,
    types,
  };
  return knex({
    ...KNEX_OPTIONS,
    client: Client,
    connection: connection as Knex.PgConnectionConfig,
    acquireConnectionTimeout: limit,
    pool: { min: 0, max: POOL_SIZES[lane] },
  });
}
