import { isOutage, RetokenError } from '../../base/errors.js';
import { createLines, type Lines, LOGIN_WAITS } from '../../base/queue.js';
import { HookFailure } from '../../sessions/profile/ask-hook.js';

const ROOM = 500;

function refusal(why: 'late' | 'full'): RetokenError {
  return why === 'full'
    ? new RetokenError('rate_limited', 'Too many logins at once from this address. Try again in 1 s.')
    : new RetokenError('unavailable', 'Too many logins are waiting. Try again.');
}

/**
 * Parallel guesses would all pass the limit before the first was counted. Counting first would instead refuse parallel
 * logins with the right password. So they take turns: those of one address, and those of one username there.
 */
export function createTurns(): Record<'ofPair' | 'ofAddress', Lines> {
  return {
    ofPair: createLines({
      atOnce: 1,
      limit: LOGIN_WAITS.behindSelf,
      room: ROOM - 1,
      refusal,
      // A hook's failure may be about one user alone, so only that user's logins share it.
      isShared: (error) => isOutage(error) || (error instanceof HookFailure && error.timedOut),
    }),
    ofAddress: createLines({
      atOnce: 4,
      limit: LOGIN_WAITS.behindOthers,
      room: ROOM - 4,
      refusal,
      isShared: isOutage,
    }),
  };
}
