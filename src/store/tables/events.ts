import { inBatches } from '../../base/batches.js';
import { usernameKey } from '../../base/text.js';
import type { Milliseconds } from '../../base/time.js';
import { type Db, runFixed } from '../store.js';

export const EVENT_TYPES = [
  'login',
  'login_failed',
  'reauthenticated',
  'api_token_created',
  'impersonation_started',
  'session_changed',
  'session_ended',
  'user_changed',
  'token_revoked',
  'everyone_revoked',
  'theft_detected',
  'refresh_forgiven',
  'account_created',
  'account_changed',
  'account_locked',
  'account_unlocked',
  'account_deleted',
  'password_changed',
  'reset_token_created',
  'key_created',
  'key_revoked',
] as const;

/** What an audit event reports. */
export type EventType = (typeof EVENT_TYPES)[number];

export interface EventRow {
  at: Milliseconds;
  type: EventType;
  /** The user to whom it was done. */
  subject: string | null;
  username: string | null;
  session_id: string | null;
  /** The `jti` or key id that it concerns. */
  target: string | null;
  /** Who did it. */
  actor: string;
  ip: string | null;
  user_agent: string | null;
  reason: string | null;
}

export type StoredEvent = EventRow & { id: number };

const table = (db: Db) => db<StoredEvent & { username_key: string | null }>('retoken_events');

export async function insertEvents(db: Db, events: readonly EventRow[]): Promise<void> {
  for (const batch of inBatches(events)) {
    await table(db).insert(
      batch.map((event) => ({ ...event, username_key: event.username && usernameKey(event.username) })),
    );
  }
}

/** Newest first, starting below the id `before`. */
export async function listEvents(
  db: Db,
  page: { subjects?: readonly string[]; limit: number; before?: number },
): Promise<StoredEvent[]> {
  const query = table(db).orderBy('id', 'desc').limit(page.limit);
  if (page.subjects) query.whereIn('subject', [...new Set(page.subjects)]);
  if (page.before !== undefined) query.where('id', '<', page.before);
  return query;
}

/** For each of `users` that some event names, as a subject or as a username, the subjects of those events. */
export async function subjectsInEvents(db: Db, users: readonly string[]): Promise<Map<string, string[]>> {
  const named = new Map<string, string[]>();
  for (const batch of inBatches(users)) {
    const subjects = await table(db).whereIn('subject', batch).distinct().pluck('subject');
    const holders = await table(db)
      .whereIn('username_key', batch.map(usernameKey))
      .distinct('username_key', 'subject');
    for (const user of batch) {
      const key = usernameKey(user);
      const found = holders.flatMap(({ username_key, subject }) => (username_key === key && subject) || []);
      if (subjects.includes(user)) found.push(user);
      if (found.length > 0) named.set(user, [...new Set(found)]);
    }
  }
  return named;
}

/** The addresses of the latest logins with a username. */
export async function addressesOfLogins(db: Db, key: string, limit: number): Promise<string[]> {
  const logins = table(db).where({ username_key: key, type: 'login' }).orderBy('id', 'desc').limit(limit);
  return (await logins.pluck('ip')).filter((ip) => ip !== null);
}

/** The ids of a subject's latest events, newest first, back to `since` itself if it is still there. */
export async function eventIdsOf(db: Db, subject: string, limit: number, since = 0): Promise<number[]> {
  const sql = `select id from retoken_events where subject = ? and id >= ? order by id desc limit ${String(limit)}`;
  return (await runFixed<{ id: number }>(db, sql, [subject, since])).map(({ id }) => id);
}

type EventMatch = Partial<Pick<EventRow, 'type' | 'subject' | 'session_id' | 'target'>>;

/** The earliest event that matches, after the id `after`. Without a subject to match, it may read them all. */
export async function firstEvent(db: Db, match: EventMatch, after = 0): Promise<StoredEvent | undefined> {
  return table(db).where(match).where('id', '>', after).orderBy('id').first();
}

export function sweepEvents(db: Db, before: Milliseconds, limit: number): Promise<number> {
  return table(db)
    .whereIn('id', table(db).select('id').where('at', '<', before).limit(limit))
    .delete();
}
