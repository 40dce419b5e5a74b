import type { Access } from './entry.js';
import type { User } from './token.js';

/** `good`: it has time left. `grace`: it can probably be renewed. `spent`: it takes a refresh. */
export type Standing = 'good' | 'grace' | 'spent';

const MARGIN_MS = 30_000;
/** The clocks of two tabs may differ by a little. */
const JITTER_MS = 1000;

/**
 * Returns the functions that tell how a token stands now, and what time it is at the service, in seconds. They go by the
 * token's age, so it does not matter how wrong the device's date is.
 */
export function watchAge(access: Access, user: User | null): [standing: () => Standing, now: () => number] {
  // Version 1.0 gives no limits, and then only the service can tell.
  const { issued_at, grace = Infinity, renewable_until = Infinity, retires_within = 0 } = access;
  const { iat = NaN, exp = NaN } = user ?? {};
  let issued = Infinity;

  /** The date can be set back, and the page's own clock may stop during sleep. The one that shows more is right. */
  function age(): number {
    const byDate = Date.now() - Number(issued_at);
    issued = Math.min(issued, byDate > -JITTER_MS ? performance.now() - byDate : -Infinity);
    return performance.now() - issued;
  }
  age();

  function isBefore(end: number, doubt = 0): boolean {
    const life = (end - iat) * 1000;
    return age() < life - Math.max(Math.min(MARGIN_MS, life / 2), Math.min(doubt * 1000, life * 0.9));
  }
  const endOfGrace = Math.min(exp + grace, renewable_until);
  return [
    () => (isBefore(exp, retires_within) ? 'good' : isBefore(endOfGrace) ? 'grace' : 'spent'),
    () => iat + age() / 1000,
  ];
}
