import type { Log } from '../base/log.js';
import type { Milliseconds } from '../base/time.js';
import type { UserHooks } from '../config/hooks.js';
import type { Settings } from '../config/schema.js';
import type { Audit } from '../changes/audit.js';
import type { RevocationCache } from '../revocation/cache.js';
import type { Clocks } from '../revocation/clocks.js';
import type { Commit } from '../changes/commit.js';
import type { Feed } from '../revocation/feed/server.js';
import type { Follower } from '../revocation/follower.js';
import type { RedisLink } from '../revocation/redis.js';
import type { Watchers } from '../revocation/watchers.js';
import type { Snapshots } from '../store/snapshot.js';
import type { Store } from '../store/store.js';
import type { AccessTokens } from '../tokens/access-token.js';
import type { Keyring } from '../tokens/keyring.js';
import type { RefreshTokens } from '../tokens/refresh-token.js';
import type { Vault } from '../tokens/vault.js';
import type { SurplusSessions } from './surplus.js';
import type { Time } from './time.js';

/** The parts of one instance. A use case takes those that it uses, as its first argument. */
export interface Core extends Time {
  settings: Settings;
  hooks: UserHooks;
  clocks: Clocks;
  log: Log;
  warnOnce: Log['warn'];
  store: Store;
  snapshots: Snapshots;
  redis: RedisLink | undefined;
  vault: Vault;
  keyring: Keyring;
  accessTokens: AccessTokens;
  refreshTokens: RefreshTokens;
  revocations: RevocationCache;
  watchers: Watchers;
  follower: Follower;
  /** With `VERIFIER_KEY`. */
  feed: Feed | undefined;
  audit: Audit;
  commit: Commit;
  surplusSessions: SurplusSessions;
  /** Plain numbers, which cost nothing to raise. They become metrics only when someone asks. */
  counts: { renewals: number; refreshes: number; thefts: number; revocationDelay: Milliseconds };
}
