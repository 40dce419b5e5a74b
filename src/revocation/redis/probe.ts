import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import { messageOf } from '../../base/errors.js';
import { DAY, SECOND, toSeconds } from '../../base/time.js';
import { isRefusal, type RedisReport } from './report.js';

interface Parts {
  commands: Redis;
  key: string;
  report: RedisReport;
  /** Opens new connections, which look the server's name up again. */
  reconnect: () => void;
}

const RECONNECT_GAP = 5 * SECOND;
const MARK_LIFE = toSeconds(DAY);

/**
 * Returns the function that tries a write. A connection looks sound when its server has become a replica, refuses
 * writes or has been emptied, so only this tells. The first process leaves a mark, and a new mark means lost data.
 */
export function createProbe({ commands, key, report, reconnect }: Parts): () => Promise<void> {
  let knownMark: string | null = null;
  let isFailing = false;
  let reconnectedAt = -Infinity;
  commands.on('error', () => (isFailing = true));

  return async () => {
    try {
      const [, , mark] = await Promise.all([
        commands.set(key, randomUUID(), 'EX', MARK_LIFE, 'NX'),
        commands.expire(key, MARK_LIFE),
        commands.get(key),
      ]);
      // What an outage has lost needs no second warning.
      if (isFailing) report.back();
      else if (knownMark !== null && mark !== knownMark) report.emptied();
      knownMark = mark;
      isFailing = false;
    } catch (error) {
      report.refused('counts', error);
      isFailing ||= isRefusal(error);
      const isReplica = /^(READONLY|MASTERDOWN) /.test(messageOf(error));
      if (isReplica && performance.now() - reconnectedAt >= RECONNECT_GAP) {
        reconnectedAt = performance.now();
        reconnect();
      }
    }
  };
}
