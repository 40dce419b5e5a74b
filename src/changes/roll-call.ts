import { MINUTE, SECOND } from '../base/time.js';
import { rollCall } from '../revocation/entries.js';
import type { Store } from '../store/store.js';
import { listFollowers, VERIFIER } from '../store/tables/followers.js';
import { type Commit, SYSTEM } from './commit.js';

export const ROLL_CALL_GAP = MINUTE;

/**
 * Removes the rows of verifiers that have gone, in the only way that is safe: as a revocation would, which strikes off
 * whoever has not confirmed it within a lease.
 */
export async function callRoll({ store, commit }: { store: Store; commit: Commit }): Promise<void> {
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
