// Finds the entries that a process still needs, among any number that are kept only for renewals.

/** @param {import('knex').Knex} db */
export async function up(db) {
  // An operator may have built it already, in a way that holds up no write.
  await db.raw(
    'create index if not exists retoken_revocations_cache_until_index on retoken_revocations (cache_until)',
  );
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
