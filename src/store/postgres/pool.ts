import type { Knex } from 'knex';
import { inBackground } from '../../base/background.js';
import { externals } from '../../base/package-files.js';
import { type Milliseconds, SECOND } from '../../base/time.js';
import { type Db, KNEX_OPTIONS } from '../store.js';
import type { Connection } from './connection.js';
import { createRoom, type Pool } from './room.js';

const knex = externals().knex();
const Dialect = externals().knexForPostgres() as typeof Knex.Client;
const KnexTransaction = externals().knexTransaction() as new (...args: unknown[]) => object;

const LONGEST_IDLE = 10 * SECOND;

interface Statement {
  sql: string;
  bindings?: unknown[];
  response?: unknown;
}

class Transaction extends KnexTransaction {
  begin(connection: Connection): Promise<void> {
    return connection.begin();
  }
}

/** A knex instance on up to `size` of our own connections. A query waits no longer than `limit` to get one. */
export function createPool(connect: () => Promise<Connection>, size: number, limit: Milliseconds): Db {
  class Client extends Dialect {
    /** Set by knex on the client that it makes for a transaction. */
    declare transacting?: boolean;

    override acquireConnection(): Promise<Connection> {
      // A new socket, and the pool's timers, outlast the query that asks.
      return inBackground(() => room.acquire(() => super.acquireConnection() as Promise<Connection>));
    }
    override acquireRawConnection(): Promise<Connection> {
      return connect();
    }
    override validateConnection(connection: Connection): Promise<boolean> {
      return Promise.resolve(connection.isUsable() && !room.isExceeded());
    }
    override destroyRawConnection(connection: Connection): Promise<void> {
      return connection.close();
    }
    override transaction(...args: unknown[]): Knex.Transaction {
      return new Transaction(this, ...args) as unknown as Knex.Transaction;
    }
    async _query(connection: Connection, statement: Statement): Promise<Statement> {
      const { sql, bindings } = statement;
      statement.response = await (this.transacting
        ? connection.run(sql, bindings)
        : connection.runAlone(sql, bindings));
      return statement;
    }
  }
  const db = knex({
    ...KNEX_OPTIONS,
    client: Client,
    connection: {},
    acquireConnectionTimeout: limit,
    // Where connections are scarce, another process might take the place of the last one. A pool of one is seldom used.
    pool: { min: size > 1 ? 1 : 0, max: size, idleTimeoutMillis: size > 1 ? LONGEST_IDLE : SECOND },
  });
  const room = createRoom(() => (db.client as { pool?: Pool }).pool, size);
  return db;
}
