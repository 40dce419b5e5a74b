import type { Log } from '../base/log.js';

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
