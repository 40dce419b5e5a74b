import type { Clock, Milliseconds } from '../base/time.js';
import { REAL_TIMING } from '../base/timing.js';
import type { Clocks } from '../revocation/clocks.js';

/** The time, as the use cases get it. */
export interface Time {
  clock: Clock;
  /** By that clock, the time up to which things may be skipped, forgotten or deleted. */
  lapsedBy(): Milliseconds;
  /** Throws `unavailable` if nothing may be judged or issued by that clock. */
  refuseWrongClock(lookAgain?: boolean): void;
}

/**
 * `ifApart` says what happens while the source's clock is far from this one. Nothing tells which of the two is right, so under
 * `earlier` a change goes by the one that is behind, and misses no live session. `refuse` also judges and issues no token.
 * Under `keep` only deleting waits.
 */
export function timeOf(own: Clock, clocks: Clocks, ifApart: 'keep' | 'earlier' | 'refuse'): Time {
  return {
    clock: ifApart === 'keep' ? own : () => own() - Math.max(0, clocks.gap),
    lapsedBy() {
      const doubt = REAL_TIMING.wall() - clocks.surelyPast();
      return own() - Math.max(0, doubt);
    },
    refuseWrongClock(lookAgain) {
      if (ifApart === 'refuse') clocks.refuseIfApart(lookAgain);
    },
  };
}
