import { setTimeout as sleep } from 'node:timers/promises';
import { RetokenError } from '../../base/errors.js';
import { usernameKey } from '../../base/text.js';
import { SECOND } from '../../base/time.js';
import { REAL_TIMING } from '../../base/timing.js';
import type { Origin } from '../../changes/commit.js';
import type { Core } from '../../sessions/core.js';
import { HookFailure } from '../../sessions/profile/ask-hook.js';
import { knownNetworks, networkOf } from './networks.js';
import { createPace } from './pace.js';
import { type Count, createTally } from './tally.js';
import { createTurns } from './turns.js';

export interface Throttle {
  /**
   * Runs a password check, unless too many have failed. `check` resolves only for a right password. For a wrong one
   * it first calls `countWrong`, so that the guess counts even if it cannot be recorded.
   */
  attempt<T>(
    username: string,
    { ip, isGone }: Pick<Origin, 'ip' | 'isGone'>,
    check: (countWrong: () => Promise<unknown>) => Promise<T>,
  ): Promise<T>;
  countRegistration(username: string, { ip }: Pick<Origin, 'ip'>): Promise<void>;
  /** Forgets the wrong passwords for this username from this address, as a right one does. */
  forgive(username: string, { ip }: Pick<Origin, 'ip'>): Promise<void>;
}

const ADDRESS_FACTOR = 10;

export async function createThrottle({ settings, clock, redis, store }: Core): Promise<Throttle> {
  if (settings.loginLimit === 'off') {
    const countNothing = (): Promise<void> => Promise.resolve();
    return {
      attempt: (_username, _origin, check) => check(countNothing),
      countRegistration: countNothing,
      forgive: countNothing,
    };
  }
  const { attempts, window } = settings.loginLimit;
  const tally = await createTally(window, clock, redis);
  const turnsTaken = await createTally(SECOND, () => REAL_TIMING.monotonic(), redis);
  const isKnownAt = knownNetworks(store);
  const pace = createPace({
    free: attempts + 1,
    guessesAt: async (account) => (await tally.read(account)).count,
    takeTurn: async (account) => (await turnsTaken.add(`turn ${account}`)).count,
    sleep,
  });
  const turns = createTurns();

  async function countWithin(name: string, limit: number): Promise<number> {
    const wrong = await tally.read(name);
    if (wrong.count >= limit) throw tooMany('wrong passwords', wrong);
    return wrong.count;
  }
  const count = (...names: string[]): Promise<unknown> => Promise.all(names.map((name) => tally.add(name)));

  return {
    attempt(username, { ip = standInFor(username), isGone }, check) {
      const address = `address ${networkOf(ip)}`;
      const account = `account ${unaccented(usernameKey(username))}`;
      const pair = pairOf(username, ip);
      const unanswered = `unanswered ${pair}`;
      const refuseAddress = (): Promise<number> => countWithin(address, attempts * ADDRESS_FACTOR);
      const isKnown = async (): Promise<boolean> =>
        (await tally.read(unanswered)).count < attempts && isKnownAt(username, ip);

      async function checkAndCount(earlier: number) {
        await refuseAddress();
        const result = await check(() => count(pair, address, account)).catch(async (error: unknown) => {
          // The hook may be down, so nobody is shut out for this. But it may also throw at each wrong password.
          if (error instanceof HookFailure) await count(account, unanswered);
          throw error;
        });
        if (earlier > 0) await tally.clear(pair);
        return result;
      }

      async function inTurnOfPair() {
        // First, so that whoever has used up their guesses takes no turn from the owner.
        const [earlier] = await Promise.all([countWithin(pair, attempts), refuseAddress()]);
        // The account's turn comes before the address's, which other users may be waiting for.
        const inTurn = () => turns.ofAddress(address, () => checkAndCount(earlier), { isGone });
        return pace(account, inTurn, isKnown, isGone);
      }
      return turns.ofPair(pair, inTurnOfPair, { isGone });
    },
    async countRegistration(username, { ip = standInFor(username) }) {
      const registrations = await tally.add(`registration ${networkOf(ip)}`);
      if (registrations.count > attempts * ADDRESS_FACTOR) throw tooMany('registrations', registrations);
    },

    forgive: async (username, { ip = standInFor(username) }) =>
      void (await tally.clear(pairOf(username, ip))),
  };
}

const pairOf = (username: string, ip: string): string =>
  `address ${networkOf(ip)} account ${usernameKey(username)}`;

/** With one count for all who have no address, anybody could shut everybody out. */
const standInFor = (username: string): string => `of ${usernameKey(username)}`;

/** An app's database may ignore accents and invisible characters, and then one account has endless spellings. */
function unaccented(key: string): string {
  return key.normalize('NFD').replace(/[\u0300-\u036f]|\p{Default_Ignorable_Code_Point}/gu, '');
}

function tooMany(what: string, { resetsIn }: Count): RetokenError {
  const retryAfter = Math.max(1, Math.ceil(resetsIn / SECOND));
  return new RetokenError(
    'rate_limited',
    `Too many ${what} from this address. Try again in ${String(retryAfter)} s.`,
    { retryAfter },
  );
}
