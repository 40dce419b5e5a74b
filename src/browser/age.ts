import type { Access } from './entry.js';
import type { User } from './token.js';

/** `good`: it has time left. `grace`: it can probably be renewed. `spent`: it takes a refresh. */
export type Standing = 'good' | 'grace' | 'spent';

const MARGIN_MS = 30_000;
/** The clocks of two tabs may differ by a little. */
const JITTER_MS = 1000;

/**
 * Returns the function that tells how a token stands now. It goes by the token's age, not its `exp`, so it does not
 * matter how wrong the device's date is.
 */
export function watchAge({ issued_at, grace, renewable_until }: Access, user: User | null): () => Standing {
  let issued = Infinity;

  /** The date can be set back, and the page's own clock may stop during sleep. The one that shows more is right. */
  function age(): number {
    const byDate = Date.now() - Number(issued_at);
    issued = Math.min(issued, byDate > -JITTER_MS ? performance.now() - byDate : -Infinity);
    return performance.now() - issued;
  }
  age();

  function isBefore(end: number): boolean {
    const life = (end - Number(user?.iat)) * 1000;
    return age() < life - Math.min(MARGIN_MS, life / 2);
  }
  const exp = Number(user?.exp);
  const endOfGrace = Math.min(exp + Number(grace), Number(renewable_until));
  return () => (isBefore(exp) ? 'good' : isBefore(endOfGrace) ? 'grace' : 'spent');
}
