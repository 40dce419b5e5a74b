// Times are milliseconds since the Unix epoch. JSON is kept as text, which both databases treat alike.

/** @param {import('knex').Knex} db */
export async function up(db) {
  await db.schema
    .createTable('retoken_meta', (table) => {
      table.text('name').primary();
      table.text('value').notNullable();
    })
    .createTable('retoken_keys', (table) => {
      table.text('id').primary();
      table.text('public_key').notNullable();
      table.text('sealed_private_key').notNullable();
      table.bigint('created_at').notNullable();
      table.bigint('signs_from').notNullable();
      table.bigint('signs_until');
      table.bigint('token_life').notNullable();
      table.bigint('revoked_at');
    })
    .createTable('retoken_accounts', (table) => {
      table.text('id').primary();
      table.text('username').notNullable();
      table.text('username_key').notNullable().unique();
      table.text('password_hash').notNullable();
      table.integer('password_version').notNullable();
      table.text('roles').notNullable();
      table.text('claims').notNullable();
      table.boolean('locked').notNullable();
      table.bigint('created_at').notNullable();
    })
    .createTable('retoken_sessions', (table) => {
      table.text('id').primary();
      table.text('subject').notNullable().index();
      table.text('username_key');
      table.text('profile');
      table.text('claims').notNullable();
      table.text('audience').notNullable();
      table.text('ip');
      table.text('user_agent');
      table.text('secret_id').notNullable();
      table.text('salt').notNullable();
      table.bigint('epoch').notNullable().index();
      table.bigint('created_at').notNullable();
      table.bigint('expires_at').notNullable();
      table.bigint('sweep_at').notNullable().index();
      // The columns below change at each refresh, and none is indexed: a refresh writes one page.
      table.bigint('generation').notNullable();
      table.bigint('generation_serial').notNullable();
      table.bigint('refreshed_at').notNullable();
      table.bigint('slides_until').notNullable();
      table.text('retry_key_hash');
      table.text('recent_uses').notNullable();
      table.bigint('serial').notNullable();
      table.bigint('last_used_at').notNullable();
      table.bigint('ends_at').notNullable();
      table.bigint('tokens_expire_at').notNullable();
      table.index('username_key', undefined, { predicate: db.whereNotNull('username_key') });
    })
    .createTable('retoken_revocations', (table) => {
      table.bigIncrements('seq');
      table.text('kind').notNullable();
      table.text('target').notNullable().index();
      table.bigint('threshold').notNullable();
      table.bigint('created_at').notNullable();
      table.bigint('cache_until').notNullable();
      table.bigint('keep_until').notNullable().index();
    })
    .createTable('retoken_followers', (table) => {
      table.text('id').primary();
      table.bigint('applied').notNullable();
    })
    .createTable('retoken_events', (table) => {
      table.bigIncrements('id');
      table.bigint('at').notNullable().index();
      table.text('type').notNullable();
      table.text('subject');
      table.text('username');
      table.text('username_key');
      table.text('session_id');
      table.text('target');
      table.text('actor').notNullable();
      table.text('ip');
      table.text('user_agent');
      table.text('reason');
      table.index(['subject', 'id']);
      table.index('username_key', undefined, { predicate: db.whereNotNull('username_key') });
    });

  if (db.client.dialect === 'postgresql') await numberRevocationsAtCommit(db);
}

/**
 * PostgreSQL draws a sequence number at insert, so a lower one can commit after a higher one, and a follower
 * that had read the higher would never see it. This trigger draws the number again during the commit, under a
 * lock that the commit releases. The lock never waits on a client, so a paused process holds nobody up.
 *
 * @param {import('knex').Knex} db
 */
async function numberRevocationsAtCommit(db) {
  await db.raw(`
    create function retoken_number_revocation() returns trigger language plpgsql as $$
    begin
      perform pg_advisory_xact_lock(tg_relid::int, 0);
      update retoken_revocations set seq = default where seq = new.seq;
      return null;
    end $$;

    create constraint trigger retoken_number_revocation after insert on retoken_revocations
      deferrable initially deferred for each row execute function retoken_number_revocation();
  `);
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Restore a backup instead.');
}
