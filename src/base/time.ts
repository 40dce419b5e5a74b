import { clearTimeout, setTimeout } from 'node:timers';
import { inBackground } from './background.js';
import { Outage } from './errors.js';

/** A length of time, or a moment counted from the Unix epoch. */
export type Milliseconds = number;
/** The same, in the unit that JWTs use. */
export type Seconds = number;

/** The time of day. Lifetimes follow it; leases and time-outs follow the monotonic clock instead. */
export type Clock = () => Milliseconds;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export function toSeconds(time: Milliseconds): Seconds {
  return Math.floor(time / SECOND);
}

export function toIso(time: Milliseconds): string {
  return new Date(time).toISOString();
}

/** Gives up on `work` with `unavailable` after `limit`. The work itself is not cancelled. */
export async function withDeadline<T>(work: Promise<T>, limit: Milliseconds, what: string): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(
      () => {
        reject(new Outage(`${what} did not answer in time. Try again.`));
      },
      Math.max(0, limit),
    );
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Runs `task` again and again, `pause` after each run ends. Returns the function that stops it. */
export function repeat(pause: Milliseconds, task: () => Promise<void>): () => Promise<void> {
  let running = Promise.resolve();
  let stopped = false;
  function run(): void {
    running = task().finally(() => {
      if (!stopped) timer.refresh();
    });
  }
  const timer = inBackground(() => setTimeout(run, pause).unref());

  return async () => {
    stopped = true;
    clearTimeout(timer);
    await running;
  };
}

/** How long each kind of work waits for its source. A request's limit leaves room to answer 503 within three seconds. */
export const TIME_LIMITS = { request: 2500, log: 2000, bulk: 120_000 };
