import { isOutage, RetokenError } from './errors.js';
import { type Milliseconds, SECOND } from './time.js';
import { REAL_TIMING, type Timing } from './timing.js';

/**
 * How long a login may wait for a turn. Behind other users, it is less than clients usually wait, so that they hear of an
 * overload. The logins of one user go one at a time, and their number says nothing of the load.
 */
export const LOGIN_WAITS = { behindOthers: 4 * SECOND, behindSelf: 15 * SECOND };

/** On what terms one caller waits. */
export interface Wait {
  /** In place of the queue's own. */
  limit?: Milliseconds;
  /** Whether nobody is left to take the result. */
  isGone?: () => boolean;
}

/** Runs `work` when its turn has come, in the caller's async context. Work that has begun is never cut short. */
export type Queue = <T>(work: () => Promise<T>, wait?: Wait) => Promise<T>;
export type Lines = <T>(name: string, work: () => Promise<T>, wait?: Wait) => Promise<T>;

export interface QueueTerms {
  atOnce: number;
  /** The longest wait for a turn. */
  limit: Milliseconds;
  /** How many times faster than its latest turns the work may yet go. Only what is hopeless even then is refused early. */
  leeway?: number;
  /** How many may wait. */
  room?: number;
  refusal: (why: 'late' | 'full') => RetokenError;
  /** A failure that those who waited behind it share, rather than each wait out their own in turn. */
  isShared?: (error: unknown) => boolean;
  timing?: Timing;
}

interface Waiter {
  until: Milliseconds;
  isGone: Wait['isGone'];
  /** Ends the wait: with a turn, or with this error. */
  release(error?: Error): void;
}

/** The pace is the median of the latest turns. They count in rounds, since a cold start or a hiccup slows all that are running. */
const [FEWEST_ROUNDS, MOST_ROUNDS] = [5, 15];

const gone = (): RetokenError =>
  new RetokenError('unavailable', 'The caller has stopped waiting, so the work was dropped.');

export function refuseIfGone({ isGone }: Wait): void {
  if (isGone?.()) throw gone();
}

/** A queue that spends no turn on a caller who has gone, and refuses one at once who would get no turn in time. */
export function createQueue(terms: QueueTerms): Queue {
  const { atOnce, room = Infinity, leeway = 1, refusal, isShared, timing = REAL_TIMING } = terms;
  /** Oldest first. */
  let waiting: Waiter[] = [];
  let running = 0;
  let mayGo = 0;
  let turns: Milliseconds[] = [];

  function isHopeless(until: Milliseconds, ahead: number): boolean {
    if (turns.length < FEWEST_ROUNDS * atOnce) return false;
    const pace = turns.toSorted((one, other) => one - other)[turns.length >> 1] ?? 0;
    return timing.monotonic() + ((ahead + 1) * pace) / (atOnce * leeway) >= until;
  }

  /** Says whether there were any. */
  function dropGone(): boolean {
    const dropped = new Set(mayGo > 0 ? waiting.filter(({ isGone }) => isGone?.()) : []);
    if (dropped.size === 0) return false;
    waiting = waiting.filter((waiter) => !dropped.has(waiter));
    for (const waiter of dropped) waiter.release(gone());
    return true;
  }

  function awaitTurn({ limit = terms.limit, isGone }: Wait): Promise<void> {
    const until = timing.monotonic() + limit;
    if (waiting.length >= room && !dropGone()) throw refusal('full');
    if (isHopeless(until, waiting.length)) throw refusal('late');
    return new Promise((resolve, reject) => {
      const cancel = timing.setTimer(limit, true, () => {
        waiting.splice(waiting.indexOf(waiter), 1);
        waiter.release(refusal('late'));
      });
      const waiter: Waiter = {
        until,
        isGone,
        release(error) {
          cancel();
          if (isGone) mayGo--;
          if (error) reject(error);
          else resolve();
        },
      };
      if (isGone) mayGo++;
      waiting.push(waiter);
    });
  }

  function passTurnOn(): void {
    // Once callers are giving up, the oldest are about to, and would be gone before their work was done.
    const next = dropGone() ? waiting.pop() : waiting.shift();
    if (next) next.release();
    else if (--running === 0) turns = [];
    while (waiting.length > 0 && isHopeless(waiting.at(-1)?.until ?? 0, waiting.length - 1))
      waiting.pop()?.release(refusal('late'));
  }

  return async (work, wait = {}) => {
    refuseIfGone(wait);
    if (running < atOnce) running++;
    else await awaitTurn(wait);

    const began = timing.monotonic();
    let isTypical = true;
    try {
      return await work();
    } catch (error) {
      isTypical = !isOutage(error);
      if (isShared?.(error)) for (const waiter of waiting.splice(0)) waiter.release(error as Error);
      throw error;
    } finally {
      if (isTypical && turns.push(timing.monotonic() - began) > MOST_ROUNDS * atOnce) turns.shift();
      passTurnOn();
    }
  };
}

/** A queue for each name, which exists only while it has work. */
export function createLines(terms: QueueTerms): Lines {
  const lines = new Map<string, { queue: Queue; length: number }>();
  return async (name, work, wait) => {
    const line = lines.get(name) ?? { queue: createQueue(terms), length: 0 };
    lines.set(name, line);
    line.length++;
    try {
      return await line.queue(work, wait);
    } finally {
      if (--line.length === 0) lines.delete(name);
    }
  };
}
