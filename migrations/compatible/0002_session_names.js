// Finds the sessions of users kept elsewhere by their name. The database keeps the index up, whichever release writes.

/**
 * A profile starts `{"name":"…","roles":`. It is cut as text, since PostgreSQL's JSON functions fail on a profile
 * whose claims hold half of a surrogate pair.
 *
 * @param {import('knex').Knex} db
 */
export async function up(db) {
  const find = db.client.dialect === 'postgresql' ? 'strpos' : 'instr';
  await db.raw(`
    create index retoken_sessions_name_index
      on retoken_sessions (lower(substr(profile, 1, ${find}(profile, '","roles":'))))
      where profile is not null
  `);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
