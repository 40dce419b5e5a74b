import { LRUCache } from 'lru-cache';
import { type Milliseconds, SECOND, withDeadline } from '../base/time.js';
import type { AccessToken } from '../tokens/access-token.js';
import type { Core } from './core.js';
import { standingOf } from './rules.js';

type Parts = Pick<Core, 'settings' | 'log' | 'revocations' | 'follower'>;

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
   * the token then lives on, and the next request with it tries again.
   */
  retire(token: AccessToken): Promise<void>;
  cacheSize(): number;
}

/** Who decides: the database, or the service that a verifier follows. */
export interface Renewer {
  /** `remembered` is the successor that the token got last time. `last` says that it will never get one. */
  renew(token: AccessToken, remembered: AccessToken | undefined): Promise<AccessToken | 'last' | undefined>;
  retires(): boolean;
  retire(token: AccessToken): Promise<void>;
}

/** The bound on remembered successors, in characters of token text. */
const MEMORY_SIZE = 4_000_000;
const RETIREMENT_LIMIT = 1000;

export function createRenewals(core: Parts, renewer: Renewer): Renewals {
  const successors = new LRUCache<string, AccessToken>({
    maxSize: MEMORY_SIZE,
    sizeCalculation: ({ text }) => text.length,
  });
  const lastOnes = new LRUCache<string, true>({ maxSize: MEMORY_SIZE, sizeCalculation: () => 100 });

  const renew = oneAtATime(async (token) => {
    const { jti } = token.claims;
    const successor = await renewer.renew(token, successors.get(jti));
    if (successor === 'last') return void lastOnes.set(jti, true);
    if (successor) successors.set(jti, successor);
    return successor;
  });

  const retire = oneAtATime(async (token) => {
    await renewer.retire(token);
    // Another process may have written it, and this one will not ask about the token again.
    if (!core.revocations.isRetiring(token)) await core.follower.sync();
  });

  return {
    recall(token, now) {
      const successor = now < token.exp * SECOND ? successors.get(token.claims.jti) : undefined;
      const isGood = successor && isInForce(core, successor, now);
      return isGood && standingOf(successor, now, core.settings) === 'fresh' ? successor : undefined;
    },
    isLast: (token, now) => now < token.exp * SECOND && lastOnes.has(token.claims.jti),
    renew,
    async retire(token) {
      if (!renewer.retires() || core.revocations.isRetiring(token)) return;
      await withDeadline(retire(token), RETIREMENT_LIMIT, 'The retirement').catch((error: unknown) =>
        core.log.warn({ error }, 'A renewed token may not have been retired.'),
      );
    },
    cacheSize: () => successors.size,
  };
}

export function isInForce(
  { revocations }: Pick<Core, 'revocations'>,
  token: AccessToken,
  now: Milliseconds,
): boolean {
  return !revocations.isRevoked(token, now) && !revocations.isOutdated(token);
}

/** The requests that carry one token share the work that is under way for it. */
function oneAtATime<T>(work: (token: AccessToken) => Promise<T>): (token: AccessToken) => Promise<T> {
  const underWay = new Map<string, Promise<T>>();
  return (token) => {
    const { jti } = token.claims;
    const shared = underWay.get(jti) ?? work(token).finally(() => underWay.delete(jti));
    underWay.set(jti, shared);
    return shared;
  };
}
