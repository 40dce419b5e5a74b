import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock, Milliseconds } from '../base/time.js';
import type { RedisLink } from '../revocation/redis.js';

export interface Count {
  count: number;
  resetsIn: Milliseconds;
}

/** Counts by name, in fixed windows that start at a name's first count. */
export interface Tally {
  read(name: string): Promise<Count>;
  add(name: string): Promise<Count>;
  clear(name: string): Promise<void>;
}

const NONE: Count = { count: 0, resetsIn: 0 };
const MOST_NAMES = 100_000;

/** Counts in Redis and in this process alike, so that this process's count is ready when Redis goes away. */
export async function createTally(
  window: Milliseconds,
  clock: Clock,
  redis: RedisLink | undefined,
): Promise<Tally> {
  const own = localTally(window, clock);
  const shared = redis && (await redisTally(window, redis));

  async function inBoth<T>(name: string, act: (tally: Tally, key: string) => Promise<T>): Promise<T> {
    // Hashed, because a name holds a username, and people type passwords into that field.
    const key = createHash('sha256').update(name).digest('base64url').slice(0, 22);
    const local = await act(own, key);
    return shared ? act(shared, key).catch(() => local) : local;
  }

  return {
    read: (name) => inBoth(name, (tally, key) => tally.read(key)),
    add: (name) => inBoth(name, (tally, key) => tally.add(key)),
    clear: (name) => inBoth(name, (tally, key) => tally.clear(key)),
  };
}

function localTally(window: Milliseconds, clock: Clock): Tally {
  const windows = new LRUCache<string, { count: number; endsAt: Milliseconds }>({
    maxSize: MOST_NAMES,
    sizeCalculation: () => 1,
  });

  function countOf(key: string): Count {
    const { count = 0, endsAt = 0 } = windows.get(key) ?? {};
    return endsAt > clock() ? { count, resetsIn: endsAt - clock() } : NONE;
  }

  return {
    read: (key) => Promise.resolve(countOf(key)),
    add(key) {
      const { count, resetsIn } = countOf(key);
      windows.set(key, { count: count + 1, endsAt: clock() + (resetsIn || window) });
      return Promise.resolve(countOf(key));
    },
    clear: (key) => Promise.resolve(void windows.delete(key)),
  };
}

async function redisTally(window: Milliseconds, { commands, prefix }: RedisLink): Promise<Tally> {
  const { RateLimiterRedis } = await import('rate-limiter-flexible');
  const limiter = new RateLimiterRedis({
    storeClient: commands,
    keyPrefix: `${prefix}:throttle`,
    points: 1,
    duration: Math.ceil(window / 1000),
  });
  const countOf = (result: { consumedPoints: number; msBeforeNext: number } | null): Count =>
    result ? { count: result.consumedPoints, resetsIn: result.msBeforeNext } : NONE;

  return {
    read: async (key) => countOf(await limiter.get(key)),
    add: async (key) => countOf(await limiter.penalty(key)),
    clear: async (key) => void (await limiter.delete(key)),
  };
}
