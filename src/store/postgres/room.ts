import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../base/time.js';
import { REAL_TIMING } from '../../base/timing.js';
import { isOutOfConnections } from '../failure.js';

/** What is used here of knex's pool. */
export interface Pool {
  max: number;
  numUsed(): number;
  numFree(): number;
}

/** How long a pool stays small before it tries for its full size again. */
const RESTRAINT = 5 * SECOND;
/** Connections that start together count against each other, so all may be refused although there is room for some. */
const [RETRIES, RETRY_GAP] = [8, 60];

/** A pool's share of a server that has fewer connections to give than its clients would like. */
export interface Room {
  /** If the server has no room, it waits for one of the connections that are open. */
  acquire<T>(ask: () => Promise<T>): Promise<T>;
  /** Whether a connection should be closed rather than used again. */
  isExceeded(): boolean;
}

export function createRoom(poolOf: () => Pool | undefined, size: number): Room {
  const openIn = (pool: Pool): number => pool.numUsed() + pool.numFree();
  let isSmall = false;

  /** To one less than it has, which leaves a connection for a process that starts, or an operator's command. */
  function shrink(pool: Pool): void {
    pool.max = Math.max(1, openIn(pool) - 1);
    if (!isSmall) REAL_TIMING.setTimer(RESTRAINT, false, () => ([isSmall, pool.max] = [false, size]));
    isSmall = true;
  }

  return {
    async acquire(ask) {
      for (let retries = 0; ;) {
        try {
          return await ask();
        } catch (error) {
          const pool = poolOf();
          if (!pool || !isOutOfConnections(error)) throw error;
          shrink(pool);
          if (openIn(pool) > 0) continue;
          if (retries++ === RETRIES) throw error;
          await sleep(RETRY_GAP);
        }
      }
    },
    isExceeded() {
      const pool = poolOf();
      return pool !== undefined && openIn(pool) > pool.max;
    },
  };
}
