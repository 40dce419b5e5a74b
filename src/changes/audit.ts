import { RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { didYouMean } from '../base/text.js';
import { toIso } from '../base/time.js';
import { EVENT_TYPES, type EventRow, type EventType } from '../store/tables/events.js';

/** Who did what, to whom, when, from where and why. `at` is ISO 8601. */
export type AuditEvent = Readonly<Omit<EventRow, 'at'> & { at: string }>;

export type AuditListener = (event: AuditEvent) => unknown;

export interface Audit {
  /** `*` hears every type. Returns the function that removes the listener. */
  on(type: EventType | '*', listener: AuditListener): () => void;
  emit(row: EventRow): void;
}

export function toAuditEvent(row: EventRow): AuditEvent {
  const { type, subject, username, session_id, target, actor, ip, user_agent, reason } = row;
  return Object.freeze({
    at: toIso(row.at),
    type,
    subject,
    username,
    session_id,
    target,
    actor,
    ip,
    user_agent,
    reason,
  });
}

export function createAudit(log: Log): Audit {
  const subscriptions = new Set<{ type: string; listener: AuditListener }>();

  /** The change has been committed, so a listener's failure must not look like its failure. */
  async function notify(listener: AuditListener, event: AuditEvent): Promise<void> {
    try {
      await listener(event);
    } catch (error) {
      log.error({ error, type: event.type }, 'An event listener failed.');
    }
  }

  return {
    on(type, listener) {
      if (type !== '*' && !EVENT_TYPES.includes(type)) {
        throw new RetokenError(
          'invalid_setting',
          `There is no event "${type}".${didYouMean(String(type), EVENT_TYPES)} The events are ${EVENT_TYPES.join(', ')}.`,
        );
      }
      if (typeof listener !== 'function')
        throw new RetokenError('invalid_setting', 'listener must be a function.');
      const subscription = { type, listener };
      subscriptions.add(subscription);
      return () => void subscriptions.delete(subscription);
    },
    emit(row) {
      const event = toAuditEvent(row);
      for (const { type, listener } of subscriptions) {
        if (type === '*' || type === row.type) void notify(listener, event);
      }
    },
  };
}
