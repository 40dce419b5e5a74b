import { availableParallelism } from 'node:os';
import { hash, verify } from '@node-rs/argon2';
import pLimit from 'p-limit';
import { RetokenError } from '../base/errors.js';
import { isImported, NO_PASSWORD, verifyImported } from './imported-hash.js';

export interface Passwords {
  hash(password: string): Promise<string>;
  /** With no hash, as for an unknown user or one with no password, it does the same work and gives false. */
  verify(password: string, stored: string | undefined): Promise<boolean>;
}

/** Argon2id, the library's default, at OWASP's minimum. */
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 };

/** Leaves a core for the event loop, and one of Node's four pool threads for files and DNS. */
const AT_ONCE = Math.max(1, Math.min(3, availableParallelism() - 1));
const LONGEST_QUEUE = 500;

export function createPasswords(): Passwords {
  const limit = pLimit(AT_ONCE);

  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (limit.pendingCount < LONGEST_QUEUE) return limit(work);
    return Promise.reject(
      new RetokenError('unavailable', 'Too many passwords are waiting to be checked. Try again.'),
    );
  }

  const hashOf = (password: string): Promise<string> => inTurn(() => hash(password.normalize('NFKC'), COST));

  return {
    hash: hashOf,
    async verify(password, stored) {
      if (stored !== undefined && stored !== NO_PASSWORD) {
        if (!isImported(stored)) return inTurn(() => verify(stored, password.normalize('NFKC')));
        if (await inTurn(() => verifyImported(stored, password))) return true;
      }
      // Also after an imported hash: a cheap one would refuse sooner than an unknown user is refused.
      await hashOf(password);
      return false;
    },
  };
}
