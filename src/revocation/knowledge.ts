import type { Log } from '../base/log.js';
import type { Clock, Milliseconds } from '../base/time.js';
import type { KeyFacts, Keyring } from '../tokens/keyring.js';
import { createRevocationCache, type RevocationCache } from './cache.js';
import type { Entry } from './entries.js';
import { createWatchers, type WatchedSessions, type Watchers } from './watchers.js';

/** What a process makes of the log. */
export interface Knowledge {
  revocations: RevocationCache;
  watchers: Watchers;
  /** Puts entries and keys into effect. It may get the same ones again. */
  apply(page: {
    entries: readonly Omit<Entry, 'keep_until'>[];
    keys?: readonly KeyFacts[];
    forgotten?: Milliseconds;
  }): void;
}

export function createKnowledge(
  { keyring, clock, log }: { keyring: Keyring; clock: Clock; log: Log },
  sessions: () => Omit<WatchedSessions, 'revocations'>,
): Knowledge {
  const revocations = createRevocationCache();
  const watchers = createWatchers(clock, log, () => ({ ...sessions(), revocations }));

  return {
    revocations,
    watchers,
    apply({ entries, keys, forgotten }) {
      if (forgotten) revocations.forget(forgotten);
      for (const entry of entries) revocations.apply(entry);
      const trusted = keys?.filter(({ id }) => keyring.find(id)?.revoked === false) ?? [];
      if (keys) keyring.load(keys);
      // Last, so that a listener which checks a token gets the answer that its reason implies.
      watchers.notify(entries);
      if (trusted.some(({ id }) => keyring.find(id)?.revoked)) watchers.doubtAll();
    },
  };
}
