import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { inBackground } from './background.js';
import type { Milliseconds } from './time.js';

/** A moment by both clocks: the monotonic one stands still while a machine is suspended, and the other can be set back. */
export interface Instant {
  monotonic: Milliseconds;
  wall: Milliseconds;
}

/** The clocks and the timer of a process. */
export interface Timing {
  monotonic(): Milliseconds;
  wall(): Milliseconds;
  /** `fire` runs in no request's context. Returns the function that cancels it. The timer keeps the process alive only if `isAwaited`. */
  setTimer(delay: Milliseconds, isAwaited: boolean, fire: () => void): () => void;
}

export function instantOf(timing: Pick<Timing, 'monotonic' | 'wall'>): Instant {
  return { monotonic: timing.monotonic(), wall: timing.wall() };
}

/** Not the globals, which an app's tests may replace at any moment with timers that never fire. */
export const REAL_TIMING: Timing = {
  monotonic: () => performance.now(),
  wall: () => Date.now(),
  setTimer(delay, isAwaited, fire) {
    const timer = inBackground(() => setTimeout(fire, Math.ceil(delay)));
    if (!isAwaited) timer.unref();
    return () => clearTimeout(timer);
  },
};

/**
 * For a name with several addresses. After 250 ms, Node would drop the attempt at one, even if it has succeeded and the process
 * was only too busy to notice. A longer gap than this counts as a pause, after which no failure is believed.
 */
export const PATIENT_CONNECTION = { autoSelectFamilyAttemptTimeout: 800 };

const [GLANCE, LONGEST_GLANCE] = [100, 150];

/**
 * A timer for how long a peer has been silent. The time for which this process was too busy to listen does not count: each
 * step of a handshake waits for a turn of the event loop, and the peer is not to blame if those are far apart.
 */
export function setPatientTimer(
  timing: Timing,
  limit: Milliseconds,
  isAwaited: boolean,
  fire: () => void,
): () => void {
  let cancel: () => void;
  function wait(left: Milliseconds): void {
    const from = timing.monotonic();
    cancel = timing.setTimer(Math.min(left, GLANCE), isAwaited, () => {
      if (left <= GLANCE) fire();
      else wait(Math.max(0, left - Math.min(timing.monotonic() - from, LONGEST_GLANCE)));
    });
  }
  wait(limit);
  return () => cancel();
}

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
