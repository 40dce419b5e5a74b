import type { Outage } from '../../base/errors.js';
import type { Store, WriteLane } from '../../store/store.js';

/**
 * The same store, which refuses at once during an outage. Otherwise a request that takes several steps would wait
 * out a time-out for each. Only the follower goes on trying, and its first success ends the outage.
 */
export function failingFast(store: Store, outage: () => Outage | undefined): Store {
  function unlessHopeless<T>(lane: WriteLane | undefined, call: () => Promise<T>): Promise<T> {
    const error = lane === 'log' ? undefined : outage();
    return error ? Promise.reject(error) : call();
  }
  return {
    ...store,
    read: (work, lane, anew) => unlessHopeless(lane, () => store.read(work, lane, anew)),
    write: (work, lane, line) => unlessHopeless(lane, () => store.write(work, lane, line)),
  };
}
