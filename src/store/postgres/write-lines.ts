import { Outage, RetokenError } from '../../base/errors.js';

const LONGEST_WAIT = 2000;

/**
 * Runs the writes of one name one after another. They want the same lock, and if they waited for it in the database,
 * each would hold a connection that other users need.
 */
export function createWriteLines(): <T>(name: string, write: () => Promise<T>) => Promise<T> {
  /** Resolves when the last write in the line has ended, to the outage that it met, if any. */
  const lasts = new Map<string, Promise<Outage | undefined>>();

  return async (name, write) => {
    const before = lasts.get(name);
    const joinedAt = performance.now();
    async function writeInTurn() {
      const outage = await before;
      // Those who waited behind an outage share its answer, rather than each wait out their own in turn.
      if (outage) throw outage;
      if (before && performance.now() - joinedAt > LONGEST_WAIT)
        throw new RetokenError('unavailable', 'Too many changes are waiting for this user. Try again.');
      return write();
    }

    const writing = writeInTurn();
    const last = writing.then(
      () => undefined,
      (error: unknown) => (error instanceof Outage ? error : undefined),
    );
    lasts.set(name, last);
    try {
      return await writing;
    } finally {
      if (lasts.get(name) === last) lasts.delete(name);
    }
  };
}
