import { RetokenError } from '../base/errors.js';
import type { Wait } from '../base/queue.js';
import { printable } from '../base/text.js';
import type { Clock, Milliseconds } from '../base/time.js';
import type { Clocks } from '../revocation/clocks.js';
import { type Entry, prolonged } from '../revocation/entries.js';
import type { Follower } from '../revocation/follow/follower.js';
import type { Knowledge } from '../revocation/knowledge.js';
import type { Db, Store } from '../store/store.js';
import { type EventRow, insertEvents } from '../store/tables/events.js';
import { appendRevocations } from '../store/tables/revocations.js';
import type { Audit } from './audit.js';

/** Who asks for a change, from where and why: what its audit events will say. */
export interface Origin {
  actor: string;
  ip?: string;
  userAgent?: string;
  reason?: string;
  /** Whether the client has stopped waiting. Only what would let it in asks: whatever may end a session is done all the same. */
  isGone?: () => boolean;
  /** It has shown a credential of the session that it changes. If someone acts as that session's user, the events name them. */
  isHolder?: true;
  /** The pending login whose `authenticate` asks for it. */
  login?: number;
  /** Whether revoking its user leaves a session alone for now, as the one whose reauthentication is asking for this. */
  spares?: (sessionId: string, origin: Origin) => boolean;
}

export const SYSTEM: Origin = { actor: 'system' };

export const asHolder = (origin: Origin): Origin => ({ ...origin, isHolder: true });

export type EventFacts = Pick<EventRow, 'type'> &
  Partial<Pick<EventRow, 'subject' | 'username' | 'session_id' | 'target' | 'actor' | 'reason'>>;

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
  /** Rolls this change back, commits each step by itself, and runs the change again. Others get their turns in between. */
  doFirst(steps: Step[]): never;
  /** The sum of what those steps have given. */
  doneFirst: number;
  /** For large work that must be all or nothing: unless this change has a bulk job's time, it is run again with that. */
  takeLong(): void;
}

type Step = (change: Change) => Promise<number>;

export interface CommitOptions {
  /** For work that may take longer than a request can wait. */
  lane?: 'bulk';
  /** What it locks, such as one user. Changes that name the same line wait in this process, where that costs others nothing. */
  line?: string;
  /** For its turn in that line. */
  wait?: Wait;
}

/**
 * A failure that must not undo the change has to be returned by `work`, and thrown by the caller. `work` may be rolled
 * back and run again.
 */
export type Commit = <T>(
  origin: Origin,
  work: (change: Change) => Promise<T>,
  options?: CommitOptions,
) => Promise<T>;

interface Parts {
  store: Store;
  knowledge: Pick<Knowledge, 'apply'>;
  follower: Follower;
  audit: Audit;
  clock: Clock;
  clocks: Pick<Clocks, 'gap'>;
}

/** Rolls back a change that has turned out to be large. */
class Postponed extends RetokenError {
  constructor(readonly plan: { steps: Step[] } | { lane: 'bulk' }) {
    super('unavailable', 'The change is too large for one transaction.');
  }
}

export function createCommit({ store, knowledge, follower, audit, clock, clocks }: Parts): Commit {
  async function commitOnce<T>(
    origin: Origin,
    work: (change: Change) => Promise<T>,
    { lane, line, wait }: CommitOptions,
    doneFirst = 0,
  ): Promise<T> {
    const facts = { origin, doneFirst, isBulk: lane === 'bulk', gap: Math.abs(clocks.gap) };
    const done = await store.write((db) => runChange(db, clock(), facts, work), lane, line, wait);
    // The follower will read them too, but it may not get to if an outage begins just now.
    knowledge.apply(done);
    try {
      if (done.awaited) await follower.waitForAll();
      else if (done.entries.length > 0 && follower.isFollowing()) await follower.sync();
    } finally {
      // Last, so that a listener which checks a token gets the answer that the event implies.
      for (const event of done.events) audit.emit(event);
    }
    return done.result;
  }

  return async (origin, work, options = {}) => {
    for (let doneFirst = 0; ;) {
      try {
        return await commitOnce(origin, work, options, doneFirst);
      } catch (error) {
        if (!(error instanceof Postponed)) throw error;
        if ('lane' in error.plan) options = { ...options, ...error.plan };
        else for (const step of error.plan.steps) doneFirst += await commitOnce(origin, step, options);
      }
    }
  };
}

async function runChange<T>(
  db: Db,
  now: Milliseconds,
  {
    origin,
    doneFirst,
    isBulk,
    gap,
  }: Pick<Change, 'origin' | 'doneFirst'> & { isBulk: boolean; gap: Milliseconds },
  work: (change: Change) => Promise<T>,
) {
  const done = { events: [] as EventRow[], entries: [] as Entry[], awaited: false };
  const result = await work({
    db,
    now,
    origin,
    doneFirst,
    record: (facts) => done.events.push(eventOf(facts, origin, now)),
    revoke(...entries) {
      done.entries.push(...entries);
      done.awaited = true;
    },
    schedule: (entry) => done.entries.push(entry),
    doFirst(steps) {
      throw new Postponed({ steps });
    },
    takeLong() {
      if (!isBulk) throw new Postponed({ lane: 'bulk' });
    },
  });
  await insertEvents(db, done.events);
  await appendRevocations(
    db,
    done.entries.map((entry) => ({ ...prolonged(entry, gap), created_at: now })),
  );
  return Object.assign(done, { result });
}

function eventOf(facts: EventFacts, origin: Origin, at: Milliseconds): EventRow {
  return {
    at,
    type: facts.type,
    subject: facts.subject ?? null,
    username: facts.username ?? null,
    session_id: facts.session_id ?? null,
    target: facts.target ?? null,
    actor: facts.actor ?? origin.actor,
    ip: origin.ip ?? null,
    user_agent: origin.userAgent ?? null,
    // It may name a claim, and that can be any text.
    reason: origin.reason ?? (facts.reason && printable(facts.reason)) ?? null,
  };
}
