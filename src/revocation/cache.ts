import type { Milliseconds } from '../base/time.js';
import type { Revocation } from '../store/revocations.js';
import type { AccessToken } from '../tokens/access-token.js';

/** What this process knows of the revocation log. It holds ids, never a token's text. */
export interface RevocationCache {
  apply(entry: Revocation): void;
  isRevoked(token: AccessToken, now: Milliseconds): boolean;
  /** Whether the account's roles or claims have changed since the token was made. */
  isOutdated(token: AccessToken): boolean;
  sweep(now: Milliseconds): void;
  size(): number;
}

interface Bound {
  threshold: number;
  until: Milliseconds;
}

export function createRevocationCache(): RevocationCache {
  const sessions = new Map<string, Milliseconds>();
  const tokens = new Map<string, Bound>();
  const outdated = new Map<string, Bound>();
  let epoch = 0;

  return {
    apply({ kind, target, threshold, cache_until: until }) {
      const merge = (bounds: Map<string, Bound>, stricter: typeof Math.min): void => {
        bounds.set(target, {
          threshold: stricter(threshold, bounds.get(target)?.threshold ?? threshold),
          until,
        });
      };
      if (kind === 'session') sessions.set(target, until);
      else if (kind === 'token') merge(tokens, Math.min);
      else if (kind === 'outdated') merge(outdated, Math.max);
      else if (kind === 'everyone') epoch = Math.max(epoch, threshold);
    },
    isRevoked: (token, now) =>
      token.epoch < epoch ||
      token.key.revoked ||
      sessions.has(token.claims.sid) ||
      now >= (tokens.get(token.claims.jti)?.threshold ?? Infinity),
    isOutdated: (token) => token.serial <= (outdated.get(token.claims.sid)?.threshold ?? -1),
    sweep(now) {
      for (const [id, until] of sessions) if (until <= now) sessions.delete(id);
      for (const bounds of [tokens, outdated]) {
        for (const [id, { until }] of bounds) if (until <= now) bounds.delete(id);
      }
    },
    size: () => sessions.size + tokens.size + outdated.size + (epoch > 0 ? 1 : 0),
  };
}
