import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import type { Milliseconds } from '../base/time.js';

/** How long a process may go on trusting one read of the log, counted from before that read. Every release must agree. */
export const LEASE = 1000;

/** A moment by both clocks: the monotonic one stands still while a machine is suspended, and the other can be set back. */
export interface Instant {
  monotonic: Milliseconds;
  wall: Milliseconds;
}

/** The clocks and the timer of a process. */
export interface Timing {
  monotonic(): Milliseconds;
  wall(): Milliseconds;
  /** Returns the function that cancels it. The timer keeps the process alive only if `isAwaited`. */
  setTimer(delay: Milliseconds, isAwaited: boolean, fire: () => void): () => void;
}

/** Not the globals, which an app's tests may replace at any moment with timers that never fire. */
export const REAL_TIMING: Timing = {
  monotonic: () => performance.now(),
  wall: () => Date.now(),
  setTimer(delay, isAwaited, fire) {
    const timer = setTimeout(fire, Math.ceil(delay));
    if (!isAwaited) timer.unref();
    return () => clearTimeout(timer);
  },
};

/** Resolves when `work` has ended, in any way, or after `limit`. */
export function atMost(timing: Timing, limit: Milliseconds, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = timing.setTimer(limit, true, resolve);
    const end = (): void => resolve(cancel());
    work.then(end, end);
  });
}

/** By whichever clock makes it longer. */
export function timeBetween(earlier: Instant, later: Instant): Milliseconds {
  return Math.max(later.monotonic - earlier.monotonic, later.wall - earlier.wall);
}
