// API tokens, and sessions in which someone acts as the user. The columns are empty for any other session, and so are the indexes.

/** @param {import('knex').Knex} db */
export async function up(db) {
  for (const column of ['api_token text', 'actor text', 'actor_session text'])
    await db.raw(`alter table retoken_sessions add column ${column}`);
  await db.raw(
    'create index retoken_sessions_api_tokens_index on retoken_sessions (id) where api_token is not null',
  );
  await db.raw(
    'create index retoken_sessions_actor_session_index on retoken_sessions (actor_session) where actor_session is not null',
  );
  // Until it has statistics, the planner takes a new column for full, and would read the whole table in the place of an index.
  if (db.client.dialect === 'postgresql')
    await db.raw('analyze retoken_sessions (api_token, actor, actor_session)');
}

export function down() {
  throw new Error('Retoken does not migrate backwards. Older releases run on this schema as it is.');
}
