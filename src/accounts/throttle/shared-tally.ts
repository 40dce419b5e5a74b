import { randomUUID } from 'node:crypto';
import { type Milliseconds, SECOND } from '../../base/time.js';
import type { RedisLink } from '../../revocation/redis/link.js';

export interface SharedCount {
  count: number;
  resetsIn: Milliseconds;
  /** The id of the key's latest clearing, which tells a count that was cleared from one that was lost. */
  clearing: string | null;
}

/** The counts of all processes, in Redis. A call that Redis fails gives `undefined`. */
export interface SharedTally {
  read(key: string): Promise<SharedCount | undefined>;
  add(key: string): Promise<SharedCount | undefined>;
  clear(key: string): Promise<true | undefined>;
}

type Result = { consumedPoints: number; msBeforeNext: number } | null;

export async function createSharedTally(window: Milliseconds, redis: RedisLink): Promise<SharedTally> {
  const { RateLimiterRedis } = await import('rate-limiter-flexible');
  const { commands, prefix } = redis;
  const duration = Math.ceil(window / SECOND);
  const limiter = new RateLimiterRedis({
    storeClient: commands,
    keyPrefix: `${prefix}:throttle`,
    points: 1,
    duration,
  });
  const clearingOf = (key: string): string => `${prefix}:cleared:${key}`;
  const failed = (error: unknown): undefined => void redis.failed(error);

  // A clearing is written after its count has gone, and read before it. So a new one never comes with an old count.
  async function countBy(ask: () => Promise<Result>, key: string): Promise<SharedCount> {
    const [clearing, result] = await Promise.all([commands.get(clearingOf(key)), ask()]);
    return { count: result?.consumedPoints ?? 0, resetsIn: result?.msBeforeNext ?? 0, clearing };
  }

  async function clear(key: string): Promise<true> {
    await limiter.delete(key);
    await commands.set(clearingOf(key), randomUUID(), 'EX', duration);
    return true;
  }

  return {
    read: (key) => countBy(() => limiter.get(key), key).catch(failed),
    add: (key) => countBy(() => limiter.penalty(key), key).catch(failed),
    clear: (key) => clear(key).catch(failed),
  };
}
