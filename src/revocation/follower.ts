import { setTimeout as sleep } from 'node:timers/promises';
import { RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { type Clock, type Milliseconds, repeat, withDeadline } from '../base/time.js';
import { readProgress } from '../store/followers.js';
import { revocationsAfter } from '../store/revocations.js';
import { type Store, TIME_LIMITS } from '../store/store.js';
import type { Keyring } from '../tokens/keyring.js';
import type { RevocationCache } from './cache.js';
import { createLease } from './lease.js';
import { cutOff, type OutageWatch } from './outage.js';
import type { Channel } from './redis.js';

/** Keeps the revocation cache and the keyring in step with the log. */
export interface Follower {
  id: string;
  /** Loads the log and follows it. A command does not start: it reads on demand, and nobody waits for it. */
  start(): Promise<void>;
  isFollowing(): boolean;
  /** While this holds, the cache can be trusted as it is. */
  hasLease(): boolean;
  /** Makes the cache fit to answer a request, or throws `unavailable` once it is too stale. */
  catchUp(): Promise<void>;
  /** Resolves after a read that began after this call. */
  sync(): Promise<void>;
  /** The same at a bounded rate, for reads that a stranger can cause. */
  syncSoon(): Promise<void>;
  /** The time since the latest read began, and how old the latest entry was when it arrived. */
  lag(): { sinceRead: Milliseconds; latestEntry: Milliseconds };
  stop(): Promise<void>;
}

interface Parts {
  store: Store;
  outage: OutageWatch;
  cache: RevocationCache;
  keyring: Keyring;
  channel: Channel | undefined;
  staleLimit: Milliseconds;
  clock: Clock;
  log: Log;
}

const POLL = 100;
const RETRY = 25;
const PAGE = 5000;

export function createFollower({
  store,
  outage,
  cache,
  keyring,
  channel,
  staleLimit,
  clock,
  log,
}: Parts): Follower {
  const lease = createLease(store, log, { hasChannel: channel !== undefined });
  let position = 0;
  let readAt = -Infinity;
  let latestEntry = 0;
  let reading: Promise<Error | undefined> | undefined;
  let nextSync: Promise<void> | undefined;
  let following = false;
  let stopped = false;
  let stopPolling: (() => Promise<void>) | undefined;

  async function applyUpTo(head: number): Promise<void> {
    // The database has gone back in time, as after a restore: its numbers will be used again.
    if (head < position) position = 0;
    while (position < head) {
      const entries = await store.read((db) => revocationsAfter(db, position, clock(), PAGE), 'log');
      for (const entry of entries) cache.apply(entry);
      if (entries.some(({ kind }) => kind === 'keys')) await keyring.reload();
      const last = entries.at(-1);
      if (last && following) latestEntry = clock() - last.created_at;
      position = Math.max(last?.seq ?? 0, entries.length < PAGE ? head : 0);
    }
  }

  async function readOnce(): Promise<Error | undefined> {
    const startedAt = performance.now();
    const claimLease = lease.prepare();
    try {
      const { head, applied } = await store.read((db) => readProgress(db, lease.id), 'log');
      await applyUpTo(head);
      readAt = startedAt;
      outage.succeeded();
      if (following) claimLease(position, applied);
      return undefined;
    } catch (error) {
      outage.failed(startedAt, error);
      return error as Error;
    }
  }

  /** One read at a time, shared by all who wait. Resolves to its error, if it failed. */
  const read = (): Promise<Error | undefined> =>
    (reading ??= readOnce().finally(() => (reading = undefined)));

  /** Reads until a read that began after this call has succeeded. False if the process is cut off instead. */
  async function readAfresh(): Promise<boolean> {
    const askedAt = performance.now();
    while (readAt < askedAt) {
      if (stopped) throw new RetokenError('unavailable', 'This Retoken instance has been closed.');
      if (outage.isCutOff()) return false;
      if (await read()) await sleep(RETRY);
    }
    return true;
  }

  const inTime = <T>(work: Promise<T>): Promise<T> => withDeadline(work, TIME_LIMITS.request, 'The database');

  async function sync(): Promise<void> {
    if (!(await inTime(readAfresh()))) throw cutOff();
  }

  function syncSoon(): Promise<void> {
    return (nextSync ??= sleep(RETRY).then(() => {
      nextSync = undefined;
      return sync();
    }));
  }

  return {
    id: lease.id,
    async start() {
      // The first read loads the log; the next signs on; the last records the position and so earns the lease.
      for (const signedOn of [false, true, true]) {
        following = signedOn;
        const error = await read();
        if (error) throw error;
        await lease.settled();
      }
      stopPolling = repeat(POLL, async () => void (await read()));
      channel?.onAnnounced(() => {
        sync().then(
          () => channel.confirm(lease.id, position),
          () => undefined, // The revoker sees no confirmation, and waits out the lease.
        );
      });
    },
    isFollowing: () => following,
    hasLease: () => lease.isHeld(),
    async catchUp() {
      if (lease.isHeld() || (await inTime(readAfresh()))) return;
      if (performance.now() - readAt > staleLimit) throw cutOff();
    },
    sync,
    syncSoon,
    lag: () => ({ sinceRead: performance.now() - readAt, latestEntry }),
    async stop() {
      const wasFollowing = following;
      following = false;
      stopped = true;
      await stopPolling?.();
      if (wasFollowing) await lease.release();
    },
  };
}
