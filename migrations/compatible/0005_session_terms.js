// What an app can say about one session. Each column is empty in a row that an older release has written.

const COLUMNS = [
  'username text',
  'idle_ttl bigint',
  'ends_with_browser integer',
  'authenticated_at bigint',
  'outdated_serial bigint',
  'given_profile text',
];

/** @param {import('knex').Knex} db */
export async function up(db) {
  for (const column of COLUMNS) await db.raw(`alter table retoken_sessions add column ${column}`);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
