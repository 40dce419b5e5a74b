import { type Milliseconds, SECOND, withDeadline } from '../../base/time.js';
import type { AccessToken } from '../../tokens/access-token.js';
import { createTokenCache } from '../../tokens/token-cache.js';
import type { CheckParts } from '../core.js';
import { standingOf } from '../rules.js';

/** What a process remembers of renewals, and shares between its requests. */
export interface Renewals {
  /** The successor that this process has already given an unexpired token, if it is fresh. It does no I/O. */
  recall(token: AccessToken, now: Milliseconds): AccessToken | undefined;
  /** Whether an unexpired token is known to last as long as its session can. It does no I/O. */
  isLast(token: AccessToken, now: Milliseconds): boolean;
  /** The token's successor, or `undefined` if it gets none. Throws if the database knows it to be dead. */
  renew(token: AccessToken): Promise<AccessToken | undefined>;
  /**
   * Starts `RETIRE_AFTER`. Call it only for a request that is sure to be answered with the successor. It never fails:
   * the token then lives on, and the next request with it tries again. It gives no promise if there is nothing to do.
   */
  retire(token: AccessToken): Promise<void> | undefined;
  cacheSize(): number;
}

/** Who decides: the database, or the service that a verifier follows. */
export interface Renewer {
  /** `remembered` is the successor that the token got last time. `last` says that it will never get one. */
  renew(token: AccessToken, remembered: AccessToken | undefined): Promise<AccessToken | 'last' | undefined>;
  retires(): boolean;
  retire(token: AccessToken): Promise<void>;
}

/** How a token's renewal went. With no successor, it will never get one. */
interface Outcome {
  successor: AccessToken | undefined;
  /** The token's expiry. */
  until: Milliseconds;
}

/** A request that could do without a renewal does not wait longer for one. */
export const OPTIONAL_RENEWAL_LIMIT = 1000;
const RETIREMENT_LIMIT = 1000;

const idOf = (token: AccessToken): string => token.claims.jti;

export function createRenewals(core: CheckParts, renewer: Renewer): Renewals {
  const outcomes = createTokenCache<Outcome>(core.settings.tokenCache, ({ until }) => core.clock() < until);
  const outcomeOf = (token: AccessToken, now: Milliseconds): Outcome | undefined =>
    now < token.exp * SECOND && !core.revocations.mayHaveForgotten(token)
      ? outcomes.get(token.claims.jti)
      : undefined;

  const renew = oneAtATime(idOf, async (token) => {
    const { jti } = token.claims;
    const answer = await renewer.renew(token, outcomes.get(jti)?.successor);
    const successor = answer === 'last' ? undefined : answer;
    if (answer) outcomes.set(jti, { successor, until: token.exp * SECOND }, successor?.text.length ?? 0);
    return successor;
  });

  const retire = oneAtATime(idOf, async (token) => {
    await renewer.retire(token);
    // Another process may have written it, and this one will not ask about the token again.
    if (!core.revocations.isRetiring(token)) await core.follower.sync();
  });

  return {
    recall(token, now) {
      const successor = outcomeOf(token, now)?.successor;
      const isGood = successor && isInForce(core, successor, now);
      return isGood && standingOf(successor, now, core.settings) === 'fresh' ? successor : undefined;
    },
    isLast(token, now) {
      const outcome = outcomeOf(token, now);
      return outcome !== undefined && !outcome.successor;
    },
    renew,
    retire(token) {
      if (!renewer.retires() || core.revocations.isRetiring(token)) return undefined;
      return withDeadline(retire(token), RETIREMENT_LIMIT, 'The retirement').catch((error: unknown) =>
        core.log.warn({ error }, 'A renewed token may not have been retired.'),
      );
    },
    cacheSize: () => outcomes.size(),
  };
}

export function isInForce({ revocations }: CheckParts, token: AccessToken, now: Milliseconds): boolean {
  return !revocations.isRevoked(token, now) && !revocations.isOutdated(token);
}

/** The requests that carry one credential share the work that is under way for it. */
export function oneAtATime<Given, T>(
  keyOf: (given: Given) => string,
  work: (given: Given) => Promise<T>,
): (given: Given) => Promise<T> {
  const underWay = new Map<string, Promise<T>>();
  return (given) => {
    const key = keyOf(given);
    const shared = underWay.get(key) ?? work(given).finally(() => underWay.delete(key));
    underWay.set(key, shared);
    return shared;
  };
}
