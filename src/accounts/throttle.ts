import { setTimeout as sleep } from 'node:timers/promises';
import { RetokenError } from '../base/errors.js';
import { usernameKey } from '../base/text.js';
import { SECOND } from '../base/time.js';
import type { Core } from '../sessions/core.js';
import { networkOf } from './address.js';
import { type Count, createTally } from './tally.js';
import { createTurns } from './turns.js';

export interface Throttle {
  /** Runs a password check, unless too many have failed. `check` gives `undefined` for a wrong password. */
  attempt<T>(
    username: string,
    ip: string | undefined,
    check: () => Promise<T | undefined>,
  ): Promise<T | undefined>;
  countRegistration(ip: string | undefined): Promise<void>;
}

const ADDRESS_FACTOR = 10;
const DELAY_STEP = 250;
const LONGEST_DELAY = 2000;

export async function createThrottle({ settings, clock, redis }: Core): Promise<Throttle> {
  if (settings.loginLimit === 'off') {
    return { attempt: (_username, _ip, check) => check(), countRegistration: () => Promise.resolve() };
  }
  const { attempts, window } = settings.loginLimit;
  const tally = await createTally(window, clock, redis);
  // Parallel guesses would all pass the limit before the first was counted. Counting first would instead refuse
  // parallel logins with the right password. So they take turns.
  const turnOfPair = createTurns(1);
  const turnOfAddress = createTurns(4);

  return {
    attempt(username, ip = '', check) {
      const address = `address ${networkOf(ip)}`;
      const account = `account ${usernameKey(username)}`;
      const pair = `${address} ${account}`;

      async function checkAndCount() {
        const [ofPair, ofAddress, ofAccount] = await Promise.all([
          tally.read(pair),
          tally.read(address),
          tally.read(account),
        ]);
        if (ofPair.count >= attempts) throw tooMany('wrong passwords', ofPair);
        if (ofAddress.count >= attempts * ADDRESS_FACTOR) throw tooMany('wrong passwords', ofAddress);
        // Guesses from many addresses are only slowed: refusing them would let a stranger lock the owner out.
        if (ofAccount.count > attempts)
          await sleep(Math.min((ofAccount.count - attempts) * DELAY_STEP, LONGEST_DELAY));

        const result = await check();
        if (result === undefined) await Promise.all([pair, address, account].map((name) => tally.add(name)));
        else if (ofPair.count > 0) await tally.clear(pair);
        return result;
      }
      return turnOfPair(pair, () => turnOfAddress(address, checkAndCount));
    },
    async countRegistration(ip = '') {
      const registrations = await tally.add(`registration ${networkOf(ip)}`);
      if (registrations.count > attempts * ADDRESS_FACTOR) throw tooMany('registrations', registrations);
    },
  };
}

function tooMany(what: string, { resetsIn }: Count): RetokenError {
  const retryAfter = Math.max(1, Math.ceil(resetsIn / SECOND));
  return new RetokenError(
    'rate_limited',
    `Too many ${what} from this address. Try again in ${String(retryAfter)} s.`,
    { retryAfter },
  );
}
