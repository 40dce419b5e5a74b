import { availableParallelism } from 'node:os';
import { RetokenError } from '../base/errors.js';
import { createQueue, LOGIN_WAITS, type Wait } from '../base/queue.js';
import { hash, verify } from './argon2.js';
import { isImported, NO_PASSWORD, verifyImported } from './imported-hash.js';

export interface Passwords {
  hash(password: string, wait?: Wait): Promise<string>;
  /**
   * With no hash, as for an unknown user or one with no password, it does the same work and gives false. For an imported
   * hash that matches, it gives the hash of our own that is to replace it.
   */
  verify(password: string, stored: string | undefined, wait?: Wait): Promise<boolean | string>;
}

/** Argon2id, the library's default, at OWASP's minimum. */
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 };

/** Leaves a core for the event loop, and one of Node's four pool threads for files and DNS. */
const AT_ONCE = Math.max(1, Math.min(3, availableParallelism() - 1));

const hashOf = (password: string): Promise<string> => hash(password.normalize('NFKC'), COST);

async function check(password: string, stored = NO_PASSWORD): Promise<boolean | string> {
  if (!isImported(stored)) return verify(stored, password.normalize('NFKC'));
  const isRight = stored !== NO_PASSWORD && (await verifyImported(stored, password));
  // Also for a wrong password: a cheap imported hash would refuse sooner than an unknown user is refused.
  const own = await hashOf(password);
  return isRight && own;
}

export function createPasswords(): Passwords {
  const inTurn = createQueue({
    atOnce: AT_ONCE,
    limit: LOGIN_WAITS.behindOthers,
    room: 500,
    refusal: () =>
      new RetokenError('unavailable', 'Too many passwords are waiting to be checked. Try again.'),
  });
  return {
    hash: (password, wait) => inTurn(() => hashOf(password), wait),
    // All in one turn. If a second could be refused, the 503 would tell of a wrong guess that was never counted.
    verify: (password, stored, wait) => inTurn(() => check(password, stored), wait),
  };
}
