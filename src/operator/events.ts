import { RetokenError } from '../base/errors.js';
import type { Milliseconds } from '../base/time.js';
import { type AuditEvent, toAuditEvent } from '../changes/audit.js';
import type { StoreParts } from '../sessions/core.js';
import { type Page, pageOf } from '../sessions/list.js';
import { resolveUser } from '../sessions/users.js';
import type { Db } from '../store/store.js';
import { listEvents, type StoredEvent, subjectsInEvents } from '../store/tables/events.js';

export type EventView = AuditEvent & { id: number };

export function viewOfEvent(row: StoredEvent): EventView {
  return { id: row.id, ...toAuditEvent(row) };
}

/** Audit events, newest first. `user` is a subject or a username; `subject` is for when that is ambiguous. */
export async function pageOfEvents(
  core: StoreParts,
  query: { user?: string; subject?: string; limit: number; after?: string },
): Promise<Page<EventView>> {
  const { user, subject, limit, after } = query;
  if (after !== undefined && !/^\d{1,15}$/.test(after))
    throw new RetokenError('invalid_request', 'after must be the "next" of an earlier page.');

  const rows = await core.store.read(async (db) => {
    const named = user === undefined ? undefined : await subjectsOf(db, user, core.clock());
    return listEvents(db, {
      subjects: subject === undefined ? named : [subject],
      limit: limit + 1,
      before: after === undefined ? undefined : Number(after),
    });
  });
  return pageOf(rows.map(viewOfEvent), limit, ({ id }) => String(id));
}

/** Whoever is known so now, and whoever had that username before: a deleted account's history is still wanted. */
async function subjectsOf(db: Db, user: string, now: Milliseconds): Promise<string[]> {
  const earlier = (await subjectsInEvents(db, [user])).get(user) ?? [];
  return [(await resolveUser(db, user, now)) ?? user, ...earlier];
}
