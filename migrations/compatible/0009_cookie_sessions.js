// Sessions whose client holds a cookie. Both columns are empty for a pair, which is all that an older release writes.

/** @param {import('knex').Knex} db */
export async function up(db) {
  for (const column of ['kind text', 'next_authenticated_at bigint'])
    await db.raw(`alter table retoken_sessions add column ${column}`);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
