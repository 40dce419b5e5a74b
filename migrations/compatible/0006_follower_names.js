// Who each follower is, and when it confirmed its position. Each column is empty in a row that an older release has written.

/** @param {import('knex').Knex} db */
export async function up(db) {
  for (const column of ['name text', 'started_at bigint', 'confirmed_at bigint'])
    await db.raw(`alter table retoken_followers add column ${column}`);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
