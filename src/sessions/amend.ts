import { RetokenError } from '../base/errors.js';
import { type Milliseconds, TIME_LIMITS, withDeadline } from '../base/time.js';
import type { Change, Origin } from '../changes/commit.js';
import { readSnapshot, type Snapshot, type Wanted } from '../store/snapshot.js';
import type { Session } from '../store/tables/session-row.js';
import { saveSession } from '../store/tables/sessions.js';
import type { Core } from './core.js';

/** A result, with the session as it must be saved first, if it changes. Or else work that needs a transaction. */
export type Amendment<T> = { result: T; save?: Session } | ((change: Change) => Promise<T>);

interface Target extends Wanted {
  origin: Origin;
  line: string;
  /** A snapshot that has just been read, which spares another read. */
  known?: Snapshot;
}

/**
 * Changes one session as `decide` says. That is asked without a lock where the store can save on condition, and again
 * under the lock if the session has changed meanwhile. So it must have no effects.
 */
export function amendSession<T>(
  { snapshots, commit, clock }: Core,
  target: Target,
  decide: (snapshot: Snapshot | undefined, now: Milliseconds) => Amendment<T>,
): Promise<T> {
  // The steps with and without the lock share one limit. Nothing is saved after it, since the caller has then been told
  // that it failed. Where there is only the transaction, as on SQLite, the store's own limit applies.
  const deadline = snapshots.saveIfUnchanged ? performance.now() + TIME_LIMITS.request : Infinity;
  const timeLeft = (): Milliseconds => deadline - performance.now();
  const withLock = (): Promise<T> => commit(target.origin, underLock, { line: target.line });

  async function underLock(change: Change): Promise<T> {
    const snapshot = await readSnapshot(change.db, target, true);
    const amendment = decide(snapshot, change.now);
    if (typeof amendment === 'function') return amendment(change);
    if (snapshot && amendment.save) await saveSession(change.db, amendment.save, snapshot.session);
    if (timeLeft() < 0)
      throw new RetokenError('unavailable', 'The database did not answer in time. Try again.');
    return amendment.result;
  }

  async function withoutLockFirst(): Promise<T> {
    const snapshot = target.known ?? (await snapshots.read(target));
    const amendment = decide(snapshot, clock());
    if (typeof amendment === 'function') return withLock();
    const { result, save } = amendment;
    const isDone = !snapshot || !save || (await snapshots.saveIfUnchanged?.(snapshot, save, timeLeft()));
    return isDone ? result : withLock();
  }

  return snapshots.saveIfUnchanged
    ? withDeadline(withoutLockFirst(), timeLeft(), 'The database')
    : withLock();
}
