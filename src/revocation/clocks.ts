import { Outage } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { HOUR, type Milliseconds, MINUTE, SECOND } from '../base/time.js';
import { type Instant, instantOf, timeBetween, type Timing } from '../base/timing.js';
import { formatDuration } from '../config/duration.js';

/** This process's clock, beside that of its source: the database, or the service that a verifier follows. */
export interface Clocks {
  /** The source has told its time, in answer to a call that began at `asked`. */
  hear(time: Milliseconds, asked: Instant): void;
  /** How far this clock is ahead of the source's, or behind it if negative. It is 0 unless they are far apart. */
  gap: Milliseconds;
  /** Throws `unavailable` while they are. `lookAgain` also sees a step since the source last spoke. */
  refuseIfApart(lookAgain?: boolean): void;
  /** A time that has passed by every clock. Only what had lapsed by then may be skipped, forgotten or deleted. */
  surelyPast(): Milliseconds;
  /** The latest `surelyPast` of any process, so that a clock which was set while none ran is doubted too. */
  resumeFrom(time: Milliseconds): void;
}

interface Parts {
  /** What messages call the source. */
  name: string;
  clockSkew(): Milliseconds;
  timing: Pick<Timing, 'monotonic' | 'wall'>;
  log: Pick<Log, 'info' | 'error'>;
}

const TOLERANCE = MINUTE;
/**
 * One machine may have both clocks, and a step forward looks just like waking from sleep. So time that the monotonic clock has
 * not seen pass is believed only bit by bit: this many seconds in each.
 */
const CATCH_UP = 10;
/** A machine that started without a date would otherwise not sweep for years. */
const LONGEST_DOUBT = 6 * HOUR;
/** A sweep notes the time only once a minute. */
const SINCE_LAST_SWEEP = 2 * MINUTE;

export function createClocks(parts: Parts): Clocks {
  const { name, timing, log } = parts;
  /** Add the monotonic clock for the earliest and the latest that the source's time can be. */
  let source: { earliest: Milliseconds; latest: Milliseconds } | undefined;
  let believed: { time: Milliseconds; at: Milliseconds } | undefined;
  /** By the monotonic clock. */
  let doubtedSince: Milliseconds | undefined;
  let isReported = false;

  function compare(): void {
    if (!source) return;
    const own = timing.wall() - timing.monotonic();
    const gap = own - Math.min(Math.max(own, source.earliest), source.latest);
    clocks.gap = Math.abs(gap) > Math.max(TOLERANCE, parts.clockSkew()) ? Math.round(gap) : 0;
  }

  function describe(): string {
    const length = formatDuration(Math.round(Math.abs(clocks.gap) / MINUTE) * MINUTE);
    return `This process's clock is about ${length} ${clocks.gap > 0 ? 'ahead of' : 'behind'} that of ${name}. Set the one that is wrong.`;
  }

  const clocks: Clocks = {
    gap: 0,
    hear(time, asked) {
      const now = instantOf(timing);
      // This clock has stepped during the call, or the machine has slept. The reading would agree with any time.
      if (source && now.wall - asked.wall > now.monotonic - asked.monotonic + TOLERANCE) return;
      source = { earliest: time - now.monotonic, latest: time + timeBetween(asked, now) - now.monotonic };
      compare();
      if (isReported === (clocks.gap !== 0)) return;
      isReported = !isReported;
      if (isReported) log.error({}, describe());
      else log.info({}, `This process's clock agrees with that of ${name} again.`);
    },
    refuseIfApart(lookAgain) {
      if (lookAgain && clocks.gap === 0) compare();
      if (clocks.gap !== 0) throw new Outage(describe());
    },
    surelyPast() {
      const [at, wall] = [timing.monotonic(), timing.wall()];
      const shown = Math.min(wall, (source?.earliest ?? Infinity) + at);
      const isPatient = at - (doubtedSince ?? at) < LONGEST_DOUBT;
      const reach = believed && isPatient ? believed.time + CATCH_UP * (at - believed.at) : Infinity;
      const time = Math.floor(Math.min(shown, reach));
      doubtedSince = shown - time < SECOND ? undefined : (doubtedSince ?? at);
      believed = { time: Math.max(time, believed?.time ?? time), at };
      // No two clocks agree to the millisecond.
      return wall - time < SECOND ? wall : time;
    },
    resumeFrom: (time) => void (believed = { time: time + SINCE_LAST_SWEEP, at: timing.monotonic() }),
  };
  return clocks;
}
