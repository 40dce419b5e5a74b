import type { Log } from '../../base/log.js';
import { SCHEMA_SQL } from '../schema.js';
import { type Db, isPostgres, runFixed } from '../store.js';

/*
 * A hosted PostgreSQL may give each new table to the roles under which it serves strangers over HTTP. Whoever can write to
 * the store can make themselves an admin.
 */

/** Those of the roles that exist. `public` stands for every role. */
const STRANGERS_SQL = `select 'public' as role union all
  select rolname::text from pg_roles where rolname in ('anon', 'authenticated') and rolname <> current_user`;

const RELATIONS_SQL = `select oid, relkind, relnamespace, relnamespace::regnamespace::text || '.' || quote_ident(relname) as name
  from pg_class where relnamespace = to_regnamespace(${SCHEMA_SQL}) and relname like 'retoken\\_%' and relkind in ('r', 'S')`;

const revocationOf = (names: string[], roles: string[]): string =>
  `REVOKE ALL ON ${[...new Set(names)].sort().join(', ')} FROM ${[...new Set(roles)].sort().join(', ').replace('public', 'PUBLIC')};`;

/** Runs migrations, and takes the tables that they make away from those roles. The grants on others are the operator's. */
export async function closingNewTables(db: Db, migrate: () => Promise<void>): Promise<void> {
  if (!isPostgres(db)) return migrate();
  const names = async (): Promise<string[]> =>
    (await runFixed<{ name: string }>(db, RELATIONS_SQL, [])).map(({ name }) => name);
  const before = await names();
  await migrate();
  const made = (await names()).filter((name) => !before.includes(name));
  const roles = (await runFixed<{ role: string }>(db, STRANGERS_SQL, [])).map(({ role }) => role);
  // knex would take a question mark in a schema's name for a parameter.
  if (made.length > 0) await db.raw(revocationOf(made, roles).replaceAll('?', '\\?'));
}

export async function warnIfExposed(db: Db, log: Log): Promise<void> {
  const open = await runFixed<{ name: string; role: string }>(
    db,
    `select name, role from (${RELATIONS_SQL}) as relations, (${STRANGERS_SQL}) as strangers
     where case relkind when 'S' then has_sequence_privilege(role, oid, 'USAGE, SELECT, UPDATE')
       else has_table_privilege(role, oid, 'DELETE, TRUNCATE, TRIGGER') or has_any_column_privilege(role, oid, 'SELECT, INSERT, UPDATE') end
     and (role = 'public' or has_schema_privilege(role, relnamespace, 'USAGE'))`,
    [],
  );
  if (open.length === 0) return;
  const cure = revocationOf(
    open.map(({ name }) => name),
    open.map(({ role }) => role),
  );
  log.warn(
    {},
    `Roles that strangers may hold can reach Retoken's tables, and whoever writes there can become any user. As the owner, run: ${cure} ` +
      'If this warning stays, they have it through another role.',
  );
}
