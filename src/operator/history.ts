import { toIso } from '../base/time.js';
import type { Db } from '../store/store.js';
import { firstEvent } from '../store/tables/events.js';
import type { Session } from '../store/tables/session-row.js';
import { type EventView, viewOfEvent } from './lists.js';

export interface Cause {
  why: string;
  /** The audit event that says who revoked it, when and why. */
  event: EventView | null;
}

export type SessionFacts = ReturnType<typeof factsOf>;

export function factsOf({
  id,
  subject,
  terms: { actor, apiToken },
  createdAt,
  lastUsedAt,
  ip,
  userAgent,
}: Session) {
  return {
    id,
    subject,
    created_at: toIso(createdAt),
    last_used_at: lastUsedAt === 0 ? null : toIso(lastUsedAt),
    ip,
    user_agent: userAgent,
    ...(actor && { actor: { sub: actor.sub, name: actor.name, sid: actor.sid } }),
    ...(apiToken && { api_token: apiToken }),
  };
}

/** Why a session's row is gone, as far as the audit events tell. Knowing the subject makes the search quick. */
export async function causeOfEnd(db: Db, id: string, subject?: string): Promise<Cause> {
  // A session's first event is its start, unless that has been swept.
  const login = await firstEvent(db, { session_id: id, ...(subject && { subject }) });
  const owner = subject ?? login?.subject;
  const ofSession = { session_id: id, ...(owner && { subject: owner }) };

  const ended = await firstEvent(db, { type: 'session_ended', ...ofSession });
  if (ended) {
    const theft = await firstEvent(db, { type: 'theft_detected', ...ofSession });
    return theft
      ? { why: 'Its session was ended as stolen.', event: viewOfEvent(theft) }
      : { why: 'Its session was ended.', event: viewOfEvent(ended) };
  }
  const everyone = login && (await firstEvent(db, { type: 'everyone_revoked' }, login.id));
  if (everyone) return { why: 'Everyone was revoked after its session began.', event: viewOfEvent(everyone) };
  return {
    why: login
      ? 'Its session timed out.'
      : 'The store has no record of its session. It is too old, or from another store, or newer than a restored backup.',
    event: null,
  };
}
