import type { Log } from '../base/log.js';
import type { Clock, Milliseconds } from '../base/time.js';
import { REAL_TIMING } from '../base/timing.js';
import type { Audit } from '../changes/audit.js';
import type { Commit } from '../changes/commit.js';
import type { UserHooks } from '../config/hooks.js';
import type { Settings } from '../config/schema.js';
import type { RevocationCache } from '../revocation/cache.js';
import type { Clocks } from '../revocation/clocks.js';
import type { Feed } from '../revocation/feed/server.js';
import type { Follower } from '../revocation/follow/follower.js';
import type { RedisLink } from '../revocation/redis/link.js';
import type { Watchers } from '../revocation/watchers.js';
import type { Snapshots } from '../store/snapshot.js';
import type { Store } from '../store/store.js';
import type { AccessTokens } from '../tokens/access-token.js';
import type { Keyring } from '../tokens/keyring.js';
import type { Proofs } from '../tokens/proofs/proofs.js';
import type { SessionSecrets } from '../tokens/session-secret.js';
import type { Vault } from '../tokens/vault.js';
import type { SurplusSessions } from './issue/surplus.js';

/** What it takes to judge a token in memory. A verifier has these too. */
export interface CheckParts extends Time {
  settings: Settings;
  log: Log;
  accessTokens: AccessTokens;
  proofs: Proofs;
  revocations: RevocationCache;
  follower: Follower;
}

/** What it takes to read and to change what is stored. */
export interface StoreParts {
  clock: Clock;
  store: Store;
  commit: Commit;
}

/** All the parts of one instance. A use case takes one of these three sets as its first argument. */
export interface Core extends CheckParts, StoreParts {
  hooks: UserHooks;
  clocks: Clocks;
  warnOnce: Log['warn'];
  snapshots: Snapshots;
  redis: RedisLink | undefined;
  vault: Vault;
  keyring: Keyring;
  sessionSecrets: SessionSecrets;
  watchers: Watchers;
  /** With `VERIFIER_KEY`. */
  feed: Feed | undefined;
  audit: Audit;
  surplusSessions: SurplusSessions;
  /** Plain numbers, which cost nothing to raise. They become metrics only when someone asks. */
  counts: { renewals: number; refreshes: number; thefts: number; revocationDelay: Milliseconds };
}

/** The time, as the use cases get it. */
export interface Time {
  clock: Clock;
  /** By that clock, the time up to which things may be skipped, forgotten or deleted. */
  lapsedBy(): Milliseconds;
  /** Throws `unavailable` if nothing may be judged or issued by that clock. */
  refuseWrongClock(lookAgain?: boolean): void;
}

/**
 * `ifApart` says what happens while the source's clock is far from this one. Nothing tells which of the two is right, so under
 * `earlier` a change goes by the one that is behind, and misses no live session. `refuse` also judges and issues no token.
 * Under `keep` only deleting waits.
 */
export function timeOf(own: Clock, clocks: Clocks, ifApart: 'keep' | 'earlier' | 'refuse'): Time {
  return {
    clock: ifApart === 'keep' ? own : () => own() - Math.max(0, clocks.gap),
    lapsedBy() {
      const doubt = REAL_TIMING.wall() - clocks.surelyPast();
      return own() - Math.max(0, doubt);
    },
    refuseWrongClock(lookAgain) {
      if (ifApart === 'refuse') clocks.refuseIfApart(lookAgain);
    },
  };
}
