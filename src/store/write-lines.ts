import { Outage, RetokenError } from '../base/errors.js';

interface Line {
  length: number;
  /** Resolves when the last write has ended, to the outage that it met, if any. */
  last: Promise<Outage | undefined>;
}

const LONGEST_LINE = 500;

/**
 * Runs the writes of one name one after another. They want the same lock, and if they waited for it in the database,
 * each would hold a connection that other users need.
 */
export function createWriteLines(): <T>(name: string, write: () => Promise<T>) => Promise<T> {
  const lines = new Map<string, Line>();

  return async (name, write) => {
    const line = lines.get(name) ?? { length: 0, last: Promise.resolve(undefined) };
    if (line.length >= LONGEST_LINE)
      throw new RetokenError('unavailable', 'Too many changes are waiting for this user. Try again.');
    lines.set(name, line);
    line.length++;

    // Those who waited behind an outage share its answer, rather than each wait out their own in turn.
    const writing = line.last.then((outage) => (outage ? Promise.reject(outage) : write()));
    line.last = writing.then(
      () => undefined,
      (error: unknown) => (error instanceof Outage ? error : undefined),
    );
    try {
      return await writing;
    } finally {
      if (--line.length === 0) lines.delete(name);
    }
  };
}
