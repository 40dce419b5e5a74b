import { createRequire } from 'node:module';
import knex, { type Knex } from 'knex';
import type { Milliseconds } from '../../base/time.js';
import { type Db, KNEX_OPTIONS } from '../store.js';
import type { Connection } from './connection.js';

const Dialect = createRequire(import.meta.url)('knex/lib/dialects/postgres/index.js') as typeof Knex.Client;
const KnexTransaction = createRequire(import.meta.url)('knex/lib/execution/transaction.js') as new (
  ...args: unknown[]
) => object;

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

    override acquireRawConnection(): Promise<Connection> {
      return connect();
    }
    override validateConnection(connection: Connection): Promise<boolean> {
      return Promise.resolve(connection.isUsable());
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
  return knex({
    ...KNEX_OPTIONS,
    client: Client,
    connection: {},
    acquireConnectionTimeout: limit,
    pool: { min: 0, max: size },
  });
}
