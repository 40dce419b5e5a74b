import type { Log } from '../../base/log.js';
import type { Identity, Place } from '../../store/tables/followers.js';

/** Where the positions of verifiers are kept. */
export interface Rows {
  /** The id of a verifier's row. */
  rowOf(verifier: string): string;
  recordFor(followers: readonly (Identity & Place)[]): Promise<void>;
  remove(row: string): Promise<void>;
}

export interface Roster {
  /** Never fails: a verifier that is not on record gets no lease, and says its position again. */
  record(follower: Identity & Place): Promise<void>;
  remove(row: string): Promise<void>;
  /** The rows that are waiting to be written. */
  waiting(): string[];
}

/** All the verifiers that confirm while one write is under way share the next. */
export function createRoster(rows: Rows, log: Log): Roster {
  const waiting = new Map<string, Identity & Place>();
  let writing = Promise.resolve();
  let next: Promise<void> | undefined;

  async function write(): Promise<void> {
    const batch = [...waiting.values()];
    next = undefined;
    waiting.clear();
    await rows
      .recordFor(batch)
      .catch((error: unknown) => log.debug({ error }, 'Could not record the positions of verifiers.'));
  }

  return {
    record(follower) {
      waiting.set(follower.id, follower);
      return (next ??= writing = writing.then(write));
    },
    async remove(row) {
      waiting.delete(row);
      await writing;
      await rows.remove(row);
    },
    waiting: () => [...waiting.keys()],
  };
}
