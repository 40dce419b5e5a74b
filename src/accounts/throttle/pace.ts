import { inBackground, inThisContext } from '../../base/background.js';
import { RetokenError } from '../../base/errors.js';
import { type Milliseconds, SECOND } from '../../base/time.js';

/** Runs one check of a password for an account, when its turn has come. */
export type Pace = <T>(
  account: string,
  check: () => Promise<T>,
  isKnown: () => Promise<boolean>,
  isGone?: () => boolean,
) => Promise<T>;

export interface PaceParts {
  /** How many guesses an account takes before it is paced. */
  free: number;
  /** The account's wrong guesses so far. A check must have been counted by the time that it ends. */
  guessesAt: (account: string) => Promise<number>;
  /** Counts a turn, and gives the number that all processes have taken for the account within a second. */
  takeTurn: (account: string) => Promise<number>;
  sleep: (time: Milliseconds) => Promise<void>;
}

interface Waiter {
  start(): void;
  refuse(): void;
  isGone?: () => boolean;
  /** The sum of the gaps that it has waited through. */
  waited: Milliseconds;
}

interface Line {
  /** The newest comes last. */
  waiting: Waiter[];
  running: Set<Promise<unknown>>;
  isServed: boolean;
}

const GAP_STEP = 250;
const LONGEST_GAP = 2 * SECOND;
const LONGEST_WAIT = 8 * SECOND;
const LONGEST_LINE = 500;

/**
 * Slows the guesses at one account, from however many addresses. Refusing them all would let a stranger lock the
 * owner out, so they take turns with a gap between them. The newest goes first, so that the owner does not wait
 * behind a flood, and one that gets no turn in time is refused unchecked. A caller that `isKnown` needs no turn.
 */
export function createPace({ free, guessesAt, takeTurn, sleep }: PaceParts): Pace {
  const lines = new Map<string, Line>();

  async function serve(account: string, line: Line): Promise<void> {
    line.isServed = true;
    while (line.waiting.length > 0) await serveNext(account, line);
    line.isServed = false;
    forgetIfIdle(account, line);
  }

  async function serveNext(account: string, line: Line): Promise<void> {
    // Before the count is read: a check that ends meanwhile is then counted twice rather than not at all.
    const running = [...line.running];
    const left = free - (await guessesAt(account));
    if (left > running.length) return startNewest(line);
    // Those that are under way may prove right, and then cost nothing.
    if (left > 0) return void (await Promise.race(running));

    const gap = Math.min((1 - left + running.length) * GAP_STEP, LONGEST_GAP);
    await sleep(gap);
    if ((await takeTurn(account)) <= 1 + SECOND / gap) startNewest(line);
    for (const waiter of line.waiting) waiter.waited += gap;
    while ((line.waiting[0]?.waited ?? 0) >= LONGEST_WAIT) line.waiting.shift()?.refuse();
  }

  /** No turn is spent on a caller who has gone. */
  function startNewest({ waiting }: Line): void {
    while (waiting.at(-1)?.isGone?.()) waiting.pop()?.refuse();
    waiting.pop()?.start();
  }

  function forgetIfIdle(account: string, { isServed, running }: Line): void {
    if (!isServed && running.size === 0) lines.delete(account);
  }

  function inLine<T>(account: string, check: () => Promise<T>, isGone?: () => boolean): Promise<T> {
    const line: Line = lines.get(account) ?? { waiting: [], running: new Set(), isServed: false };
    lines.set(account, line);
    return new Promise((resolve, reject) => {
      const checkAsCaller = inThisContext(check);
      function start(): void {
        const running = checkAsCaller()
          .then(resolve, reject)
          .finally(() => {
            line.running.delete(running);
            forgetIfIdle(account, line);
          });
        line.running.add(running);
      }
      if (line.waiting.push({ start, refuse: () => reject(noTurn()), isGone, waited: 0 }) > LONGEST_LINE)
        line.waiting.shift()?.refuse();
      if (!line.isServed) void inBackground(() => serve(account, line));
    });
  }

  return async (account, check, isKnown, isGone) => {
    const guesses = await guessesAt(account);
    const { running, waiting = [] } = lines.get(account) ?? {};
    const mustWait = guesses + (running?.size ?? 0) + waiting.length >= free;
    return mustWait && (await isKnown()) ? check() : inLine(account, check, isGone);
  };
}

function noTurn(): RetokenError {
  const retryAfter = LONGEST_GAP / SECOND;
  return new RetokenError(
    'rate_limited',
    `Too many logins are waiting for this username. Try again in ${String(retryAfter)} s.`,
    { retryAfter },
  );
}
