import { RetokenError } from '../base/errors.js';
import { type Milliseconds, toIso } from '../base/time.js';
import { type AuditEvent, toAuditEvent } from '../changes/audit.js';
import type { StoreParts } from '../sessions/core.js';
import { type Page, pageOf } from '../sessions/list.js';
import { resolveUser } from '../sessions/users.js';
import type { Db } from '../store/store.js';
import { listEvents, type StoredEvent, subjectsInEvents } from '../store/tables/events.js';
import { type FollowerRow, listFollowers, VERIFIER } from '../store/tables/followers.js';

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

export type FollowerView = ReturnType<typeof viewOf>;

/** The processes and verifiers that a revocation waits for, the slowest first. */
export async function followersOf({ store, clock }: StoreParts): Promise<FollowerView[]> {
  const rows = await store.read(listFollowers);
  return rows
    .map((row) => viewOf(row, clock()))
    .sort((one, other) => (other.lag_ms ?? 0) - (one.lag_ms ?? 0));
}

function viewOf(row: FollowerRow, now: Milliseconds) {
  const lag = lagOf(row, now);
  return {
    id: row.id.replace(VERIFIER, ''),
    kind: row.id.startsWith(VERIFIER) ? 'verifier' : 'process',
    name: row.name,
    started_at: row.started_at === null ? null : toIso(row.started_at),
    behind: Math.max(0, row.behind),
    lag_ms: lag === undefined ? null : Math.max(0, lag),
  };
}

/** How long the first entry that it lacks has waited for it, or else how long it took to confirm the latest. */
function lagOf(row: FollowerRow, now: Milliseconds): Milliseconds | undefined {
  const { lacks_from, has_from, started_at, confirmed_at } = row;
  if (lacks_from !== null) return now - lacks_from;
  if (has_from === null || started_at === null || confirmed_at === null) return undefined;
  return has_from >= started_at ? confirmed_at - has_from : undefined;
}
