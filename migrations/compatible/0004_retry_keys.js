// Keeps the retry keys of a session's latest refreshes, by which a late copy of a request is told from a theft.

/** @param {import('knex').Knex} db */
export async function up(db) {
  await db.raw('alter table retoken_sessions add column retry_keys text');
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
