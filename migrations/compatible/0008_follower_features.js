// The features that each follower handles, and those that its settings ask for. Both are empty for an older release.

/** @param {import('knex').Knex} db */
export async function up(db) {
  for (const column of ['handles text', 'asks_for text'])
    await db.raw(`alter table retoken_followers add column ${column}`);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
