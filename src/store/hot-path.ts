import type { Db } from './store.js';

/** A client that can run a statement without knex's runner. */
export interface DirectClient {
  runDirectly(sql: string, bindings: readonly unknown[]): unknown[];
}

/**
 * Runs fixed SQL and gives its rows. It is for the few statements behind each refresh, renewal and revocation, where building
 * a query takes longer than SQLite takes to run it. `lock` holds the rows until the transaction ends.
 */
export async function runFixed<Row>(
  db: Db,
  sql: string,
  bindings: readonly unknown[],
  lock = false,
): Promise<Row[]> {
  const client = db.client as DirectClient | object;
  if ('runDirectly' in client) return client.runDirectly(sql, bindings) as Row[];
  return (await db.raw<{ rows: Row[] }>(lock ? `${sql} for update` : sql, bindings as string[])).rows;
}
