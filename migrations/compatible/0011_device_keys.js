// Session cookies that are bound to a device. The columns are empty for any other session, and no older release takes a cookie.

/** @param {import('knex').Knex} db */
export async function up(db) {
  for (const column of ['device_key text', 'device_bound_at bigint'])
    await db.raw(`alter table retoken_sessions add column ${column}`);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
