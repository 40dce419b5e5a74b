import { MINUTE, SECOND } from '../base/time.js';
import { rollCall } from '../revocation/entries.js';
import type { Store } from '../store/store.js';
import { type FollowerRow, listFollowers, VERIFIER } from '../store/tables/followers.js';
import { type Commit, SYSTEM } from './commit.js';

export const ROLL_CALL_GAP = MINUTE;

export interface RollParts {
  store: Store;
  commit: Commit;
}

/**
 * Removes the rows of verifiers that have gone, in the only way that is safe: as a revocation would, which strikes off
 * whoever has not confirmed it within a lease.
 */
export async function callRoll({ store, commit }: RollParts): Promise<void> {
  const verifiers = (await store.read(listFollowers)).filter(({ id }) => id.startsWith(VERIFIER));
  if (verifiers.length === 0) return;
  await commit(SYSTEM, (change) => {
    // A recent entry, such as another process's roll call, serves as well.
    const isQuiet = verifiers.some(
      ({ behind, has_from }) => behind <= 0 && change.now - (has_from ?? 0) > ROLL_CALL_GAP - 10 * SECOND,
    );
    return Promise.resolve(isQuiet ? change.revoke(rollCall()) : change.revoke());
  });
}

/** The followers that match. A process that was killed leaves its row behind, so they must first answer a roll call. */
export async function liveFollowers(
  { store, commit }: RollParts,
  matches: (follower: FollowerRow) => boolean,
): Promise<FollowerRow[]> {
  if (!(await store.read(listFollowers)).some(matches)) return [];
  await commit(SYSTEM, (change) => Promise.resolve(change.revoke(rollCall())));
  return (await store.read(listFollowers)).filter(matches);
}
