import type { Log } from '../base/log.js';
import { listBehind, listLagging, strikeOffBehind } from '../store/followers.js';
import type { Store } from '../store/store.js';
import type { Follower } from './follower.js';
import { LEASE } from './lease.js';
import type { Channel } from './redis.js';

interface Parts {
  store: Store;
  follower: Follower;
  channel: Channel | undefined;
  log: Log;
}

const LOOK_AGAIN = 20;
/** Allows for monotonic clocks that run at slightly different rates. */
const MARGIN = 20;

/** Resolves when every other process has applied the log as it stands now, or has lost its lease. */
export async function waitForOthers({ store, follower, channel, log }: Parts): Promise<void> {
  const lagging = (await store.read(listLagging)).filter(({ id }) => id !== follower.id);
  const head = lagging[0]?.head;
  if (head === undefined) return;

  const deadline = performance.now() + LEASE + MARGIN;
  const awaited = new Set(lagging.map(({ id }) => id));
  let wake: (() => void) | undefined;
  const stopListening = channel?.onConfirmed((id, position) => {
    if (position >= head) awaited.delete(id);
    if (awaited.size === 0) wake?.();
  });
  channel?.announce();

  try {
    while (awaited.size > 0 && performance.now() < deadline) {
      await new Promise<void>((resolve) => setTimeout((wake = resolve), LOOK_AGAIN));
      if (awaited.size === 0) break;
      const behind = await store.read((db) => listBehind(db, head));
      for (const id of awaited) if (!behind.includes(id)) awaited.delete(id);
    }
  } finally {
    stopListening?.();
  }
  if (awaited.size === 0) return;

  // Dead or paused. Struck off, they delay no later revocation.
  await store
    .write((db) => strikeOffBehind(db, head))
    .catch((error: unknown) => log.debug({ error }, 'Could not strike off a silent process.'));
}
