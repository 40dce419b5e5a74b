import { RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Lane, Store } from '../store/store.js';

/** Tells an outage from a hiccup, and from this process having been paused. */
export interface OutageWatch {
  succeeded(): void;
  failed(startedAt: number, error: unknown): void;
  isCutOff(): boolean;
  stop(): void;
}

const TICK = 100;
/** A longer gap between two ticks means that the process was stopped, or its event loop blocked. */
const PAUSE = 750;
/** One dead connection in the pool is no outage: reads must go on failing for this long. */
const PATIENCE = 200;

/**
 * A process that is cut off answers from what it knows. A paused one must not: on waking, its timers fire before
 * its sockets are read, so a read that was under way times out although the database is well. Failures therefore
 * count only if they began after the last pause.
 */
export function watchForOutage(log: Log): OutageWatch {
  let lastTick = performance.now();
  let awakeSince = lastTick;
  let failing: { since: number; until: number } | undefined;
  let reported = false;

  function tick(): void {
    const now = performance.now();
    if (now - lastTick > PAUSE) {
      awakeSince = now;
      failing = undefined;
    }
    lastTick = now;
  }
  const timer = setInterval(tick, TICK).unref();

  function isCutOff(): boolean {
    tick();
    return failing !== undefined && failing.until - failing.since >= PATIENCE;
  }

  return {
    succeeded() {
      if (reported) log.info({}, 'The database is back.');
      reported = false;
      failing = undefined;
    },
    failed(startedAt, error) {
      tick();
      if (startedAt >= awakeSince) failing = { since: failing?.since ?? startedAt, until: performance.now() };
      if (reported || !isCutOff()) return;
      reported = true;
      log.error({ error }, 'Cut off from the database.');
    },
    isCutOff,
    stop: () => clearInterval(timer),
  };
}

export function cutOff(): RetokenError {
  return new RetokenError('unavailable', 'The database cannot be reached. The token may be good: try again.');
}

/**
 * The same store, which refuses at once during an outage. Otherwise a request that takes several steps would wait
 * out a time-out for each. Only the follower goes on trying, and its first success ends the outage.
 */
export function failingFast(store: Store, outage: OutageWatch): Store {
  const isHopeless = (lane?: Lane): boolean => lane !== 'log' && outage.isCutOff();
  return {
    ...store,
    read: (work, lane) => (isHopeless(lane) ? Promise.reject(cutOff()) : store.read(work, lane)),
    write: (work, lane) => (isHopeless(lane) ? Promise.reject(cutOff()) : store.write(work, lane)),
  };
}
