import { hash } from 'node:crypto';
import { RetokenError } from '../../base/errors.js';
import type { Seconds } from '../../base/time.js';

/** How far from now the time of a proof, or of a nonce, may be. */
export const PROOF_WINDOW: Seconds = 60;

/** A proof is known for longer than it is good. So a client can tell one that has waited in a queue from one that was sent twice. */
const KEPT_FOR: Seconds = PROOF_WINDOW + 10 * 60;

export interface SpentProofs {
  /** Says what is wrong with a proof that was made `at` that time, or else notes it as used. */
  spend(id: string, at: Seconds, now: Seconds): 'used' | 'time' | undefined;
  size(): number;
}

/**
 * Remembers up to `capacity` proofs, by 48 bits of a hash. When it is full it forgets the oldest second, and refuses every proof
 * that is as old. So a flood shortens the window, and never lets a proof through twice.
 */
export function createSpentProofs(capacity: number): SpentProofs {
  const spent = new Set<number>();
  const bySecond = new Map<Seconds, number[]>();
  let [sweptAt, forgotten] = [0, -Infinity];

  function forget(second: Seconds): void {
    for (const mark of bySecond.get(second) ?? []) spent.delete(mark);
    bySecond.delete(second);
  }

  function sweep(now: Seconds): void {
    sweptAt = now;
    for (const second of bySecond.keys()) if (Math.abs(now - second) > KEPT_FOR) forget(second);
    // The clock has been set back.
    if (forgotten >= now) forgotten = -Infinity;
  }

  function makeRoom(now: Seconds): void {
    const oldest = Math.min(...bySecond.keys());
    if (oldest >= now) throw new RetokenError('unavailable', 'Too many DPoP proofs have come. Try again.');
    forget((forgotten = oldest));
  }

  return {
    spend(id, at, now) {
      if (now !== sweptAt) sweep(now);
      const mark = parseInt(hash('sha256', id).slice(0, 12), 16);
      if (spent.has(mark)) return 'used';
      const second = Math.floor(at);
      const isTimely = Math.abs(now - at) <= PROOF_WINDOW;
      if (isTimely && spent.size >= capacity) makeRoom(now);
      // It may be one of those that were forgotten.
      if (second <= forgotten && now - at <= KEPT_FOR) return 'used';
      if (!isTimely) return 'time';
      spent.add(mark);
      if (!bySecond.get(second)?.push(mark)) bySecond.set(second, [mark]);
      return undefined;
    },
    size: () => spent.size,
  };
}
