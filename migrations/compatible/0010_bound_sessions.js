// Sessions that are bound to a key. The columns are empty for any other, and no older release serves while one exists.

/** @param {import('knex').Knex} db */
export async function up(db) {
  for (const column of ['bound_key text', 'bound_from bigint', 'abandoned text'])
    await db.raw(`alter table retoken_sessions add column ${column}`);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
