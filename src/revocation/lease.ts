import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../base/log.js';
import { deleteFollower, insertFollower, recordApplied } from '../store/followers.js';
import type { Store } from '../store/store.js';

/** How long a process may go on trusting one read of the log, counted from before that read. */
export const LEASE = 1000;

const LET_REDIS_GO_FIRST = 15;

export interface Lease {
  /** This process's name in the table of followers. */
  id: string;
  isHeld(): boolean;
  /** Call it before a read. What it returns takes the position that the read reached, and the one in the table. */
  prepare(): (position: number, recorded: number | null) => void;
  /** Resolves when the table is no longer being written. */
  settled(): Promise<void>;
  release(): Promise<void>;
}

/**
 * A read earns a lease only once the table of followers shows this process at the position that it reached.
 * So a revoker that has waited one lease for a process may strike it off: whatever lease it had is over, and it
 * gets no other before it has signed on again. An idle process writes nothing.
 */
export function createLease(store: Store, log: Log, { hasChannel }: { hasChannel: boolean }): Lease {
  const id = randomUUID();
  // By both clocks: the monotonic one stands still while a machine is suspended, and the other can be set back.
  let until = { monotonic: 0, wall: 0 };
  let writing: Promise<void> | undefined;

  function claim(end: typeof until, position: number, recorded: number | null): void {
    const extend = (): void => {
      if (end.monotonic > until.monotonic) until = end;
    };
    if (recorded === position) return extend();

    async function record(): Promise<void> {
      // The revoker hears from us through Redis, and this write would only compete with that.
      if (hasChannel) await sleep(LET_REDIS_GO_FIRST);
      if (recorded === null) await store.write((db) => insertFollower(db, id), 'log');
      else if (await store.write((db) => recordApplied(db, id, position), 'log')) extend();
    }
    writing ??= record()
      .catch((error: unknown) => log.debug({ error }, 'Could not record progress along the revocation log.'))
      .finally(() => (writing = undefined));
  }

  return {
    id,
    isHeld: () => performance.now() < until.monotonic && Date.now() < until.wall,
    prepare() {
      const end = { monotonic: performance.now() + LEASE, wall: Date.now() + LEASE };
      return (position, recorded) => claim(end, position, recorded);
    },
    settled: () => writing ?? Promise.resolve(),
    async release() {
      await writing;
      until = { monotonic: 0, wall: 0 };
      await store
        .write((db) => deleteFollower(db, id), 'log')
        .catch((error: unknown) =>
          log.debug({ error }, 'Could not sign off; the next revocation will wait a second.'),
        );
    },
  };
}
