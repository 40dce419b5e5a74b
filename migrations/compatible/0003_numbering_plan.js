// The trigger that numbers the log keeps its plan for as long as a connection lasts. One that was made while the log was
// short reads the whole table for each entry, under the lock that every revocation needs.

/** @param {import('knex').Knex} db */
export async function up(db) {
  if (db.client.dialect === 'postgresql')
    await db.raw('alter function retoken_number_revocation() set enable_seqscan = off');
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
