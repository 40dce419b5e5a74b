import pLimit, { type LimitFunction } from 'p-limit';
import { Outage, RetokenError } from '../../base/errors.js';
import { HookFailure } from '../../sessions/profile/ask-hook.js';

interface Queue {
  run: LimitFunction;
  length: number;
  /** How many logins in a row the app's hook has left without an answer. */
  timeOuts: number;
  /** The latest outage that a login in this queue has met. */
  outage?: RetokenError;
}

const LONGEST_QUEUE = 500;

/** A queue of logins for each name, which exists only while it has work. */
export function createTurns(atOnce: number): <T>(name: string, work: () => Promise<T>) => Promise<T> {
  const queues = new Map<string, Queue>();

  /** A hook's failure may be about one user alone. It counts for the others only if it has held up every turn. */
  function note(queue: Queue, error?: unknown): void {
    queue.timeOuts = error instanceof HookFailure && error.timedOut ? queue.timeOuts + 1 : 0;
    if (error instanceof Outage || (error instanceof HookFailure && queue.timeOuts >= atOnce))
      queue.outage = error;
  }

  return async (name, work) => {
    const queue = queues.get(name) ?? { run: pLimit(atOnce), length: 0, timeOuts: 0 };
    if (queue.length >= LONGEST_QUEUE) {
      throw new RetokenError('rate_limited', 'Too many logins at once from this address. Try again in 1 s.');
    }
    queues.set(name, queue);
    queue.length++;
    const before = queue.outage;
    try {
      return await queue.run(() => {
        // Those who waited behind a time-out share its answer, rather than each wait out their own in turn.
        if (queue.outage && queue.outage !== before) throw queue.outage;
        const working = work();
        working.then(
          () => note(queue),
          (error: unknown) => note(queue, error),
        );
        return working;
      });
    } finally {
      if (--queue.length === 0) queues.delete(name);
    }
  };
}
