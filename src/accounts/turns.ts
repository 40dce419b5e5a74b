import pLimit, { type LimitFunction } from 'p-limit';
import { hasCode, RetokenError } from '../base/errors.js';

interface Queue {
  run: LimitFunction;
  length: number;
  /** The latest outage that a login in this queue has met. */
  outage?: RetokenError;
}

const LONGEST_QUEUE = 500;

/** A queue of logins for each name, which exists only while it has work. */
export function createTurns(atOnce: number): <T>(name: string, work: () => Promise<T>) => Promise<T> {
  const queues = new Map<string, Queue>();

  return async (name, work) => {
    const queue = queues.get(name) ?? { run: pLimit(atOnce), length: 0 };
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
        return work().catch((error: unknown) => {
          if (hasCode(error, 'unavailable')) queue.outage = error;
          throw error;
        });
      });
    } finally {
      if (--queue.length === 0) queues.delete(name);
    }
  };
}
