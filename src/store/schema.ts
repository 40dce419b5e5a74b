import { type Db, isPostgres } from './store.js';

/*
 * Where the store is. PostgreSQL finds a table anywhere along the search path, but makes one in the first schema,
 * which is also the only one that knex looks in. A schema that appears later may come first.
 */

/** The store's schema as SQL would name it, or null. */
export const SCHEMA_SQL =
  "(select relnamespace::regnamespace::text from pg_class where oid = to_regclass('retoken_migrations'))";

/** Whether the store has this table. */
export async function hasTable(db: Db, table: string): Promise<boolean> {
  if (!isPostgres(db)) return db.schema.hasTable(table);
  const { rows } = await db.raw<{ rows: unknown[] }>(
    `select where to_regclass(${SCHEMA_SQL} || '.' || ?) is not null`,
    [table],
  );
  return rows.length > 0;
}

/** Has the rest of this transaction make its tables beside those that there are. */
export async function stayInSchema(db: Db): Promise<void> {
  if (!isPostgres(db)) return;
  await db.raw(
    `select set_config('search_path', coalesce(${SCHEMA_SQL}, current_setting('search_path')), true)`,
  );
}
