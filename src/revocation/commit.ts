import type { Log } from '../base/log.js';
import type { Clock, Milliseconds } from '../base/time.js';
import { type EventRow, insertEvents } from '../store/events.js';
import { appendRevocations } from '../store/revocations.js';
import type { Db, Store } from '../store/store.js';
import type { Audit } from './audit.js';
import type { RevocationCache } from './cache.js';
import type { Entry } from './entries.js';
import type { Follower } from './follower.js';
import type { Channel } from './redis.js';
import { waitForOthers } from './spread.js';

/** Who asks for a change, from where and why: what its audit events will say. */
export interface Origin {
  actor: string;
  ip?: string;
  userAgent?: string;
  reason?: string;
  /** The pending login whose `authenticate` asks for it. */
  login?: number;
}

export const SYSTEM: Origin = { actor: 'system' };

export type EventFacts = Pick<EventRow, 'type'> &
  Partial<Pick<EventRow, 'subject' | 'username' | 'session_id' | 'target' | 'reason'>>;

/** One transaction, with the log entries and audit events that commit or fail with it. */
export interface Change {
  db: Db;
  now: Milliseconds;
  origin: Origin;
  record(event: EventFacts): void;
  /**
   * Logs the entries, and holds the answer until every process has the whole log. That matters even with no
   * entry: the work may have been done a moment ago by another call, which is itself still waiting.
   */
  revoke(...entries: Entry[]): void;
  /** Logs an entry that other processes may pick up at their own pace. */
  schedule(entry: Entry): void;
}

/** A failure that must not undo the change has to be returned by `work`, and thrown by the caller. */
export type Commit = <T>(origin: Origin, work: (change: Change) => Promise<T>, lane?: 'bulk') => Promise<T>;

interface Parts {
  store: Store;
  revocations: RevocationCache;
  follower: Follower;
  channel: Channel | undefined;
  audit: Audit;
  clock: Clock;
  log: Log;
}

export function createCommit(parts: Parts): Commit {
  const { store, revocations, follower, audit, clock } = parts;

  return async (origin, work, lane) => {
    const done = await store.write((db) => runChange(db, clock(), origin, work), lane);
    // The follower will read them too, but it may not get to if an outage begins just now.
    for (const entry of done.entries) revocations.apply(entry);
    try {
      if (done.awaited || done.entries.length > 0) {
        await Promise.all([follower.isFollowing() && follower.sync(), done.awaited && waitForOthers(parts)]);
      }
    } finally {
      // Last, so that a listener which checks a token gets the answer that the event implies.
      for (const event of done.events) audit.emit(event);
    }
    return done.result;
  };
}

async function runChange<T>(db: Db, now: Milliseconds, origin: Origin, work: (change: Change) => Promise<T>) {
  const done = { events: [] as EventRow[], entries: [] as Entry[], awaited: false };
  const result = await work({
    db,
    now,
    origin,
    record: (facts) => done.events.push(eventOf(facts, origin, now)),
    revoke(...entries) {
      done.entries.push(...entries);
      done.awaited = true;
    },
    schedule: (entry) => done.entries.push(entry),
  });
  await insertEvents(db, done.events);
  await appendRevocations(
    db,
    done.entries.map((entry) => ({ ...entry, created_at: now })),
  );
  return { ...done, result };
}

function eventOf(facts: EventFacts, origin: Origin, at: Milliseconds): EventRow {
  return {
    at,
    type: facts.type,
    subject: facts.subject ?? null,
    username: facts.username ?? null,
    session_id: facts.session_id ?? null,
    target: facts.target ?? null,
    actor: origin.actor,
    ip: origin.ip ?? null,
    user_agent: origin.userAgent ?? null,
    reason: origin.reason ?? facts.reason ?? null,
  };
}
