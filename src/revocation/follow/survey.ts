import { type Milliseconds, MINUTE } from '../../base/time.js';
import { REAL_TIMING } from '../../base/timing.js';
import type { Db } from '../../store/store.js';
import { stretchesNeeded } from '../../store/tables/revocations.js';

/*
 * `RETIRE_AFTER` leaves millions of rows in the log that no cache needs. One read looks through a stretch of it at most, and a
 * survey tells which stretches can be passed over.
 */

export const STRETCH = 20_000;
/** Long enough for the verifiers that start with a process. Afterwards more may have lapsed. */
const LIFE = MINUTE;

/** It holds for the entries up to `head`, which never change within one history. */
interface Extent {
  history: string;
  head: number;
  lapsedBy: Milliseconds;
}

export interface Surveyor {
  /** Reads that overlap share one survey. */
  survey(db: Db, extent: Extent): Promise<void>;
  /** If a survey covers this position: up to where nothing after it is needed. */
  gapAfter(position: number): (Extent & { end: number }) | undefined;
  forget(): void;
}

export function createSurveyor(): Surveyor {
  let known: { extent: Extent; needed: number[]; at: Milliseconds } | undefined;
  let underWay: Promise<void> | undefined;

  async function survey(db: Db, extent: Extent): Promise<void> {
    const needed = await stretchesNeeded(db, STRETCH, extent.lapsedBy);
    known = { extent, needed, at: REAL_TIMING.monotonic() };
  }

  return {
    survey: (db, extent) => (underWay ??= survey(db, extent).finally(() => (underWay = undefined))),
    gapAfter(position) {
      if (!known || position >= known.extent.head || REAL_TIMING.monotonic() - known.at > LIFE)
        return undefined;
      const start = known.needed.find((first) => first + STRETCH > position + 1) ?? Infinity;
      return { ...known.extent, end: Math.max(position, Math.min(start - 1, known.extent.head)) };
    },
    forget: () => void (known = undefined),
  };
}
