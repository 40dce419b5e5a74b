import { inBackground } from '../base/background.js';
import { RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { type Clock, MINUTE, SECOND, withDeadline } from '../base/time.js';
import { isObject } from '../tokens/claims.js';
import { fetchJwks, forLog, type Publisher } from './discovery.js';
import { readPublicKey } from './keys.js';
import type { TrustedKey } from '../tokens/signature.js';

/** Where a trusted issuer's keys come from. */
export interface KeySource {
  /** Whether a key that `find` gave can still be used with no wait. */
  holds(key: TrustedKey): boolean;
  /** The key that has signed a token with this `kid`, if any. Throws `unavailable` if it cannot tell. */
  find(kid: unknown, hasSigned: (key: TrustedKey) => boolean): Promise<TrustedKey | undefined>;
  close(): void;
}

/** Keys of this age are fetched again behind a request, and at twice the age before one. */
const REFRESH_AFTER = 5 * MINUTE;
/** The pause after a fetch that failed or lacked the key, since anyone can send a token with a new `kid`. */
const PAUSE = 5 * SECOND;
const TIME_LIMIT = 5 * SECOND;

export function fixedKey(key: TrustedKey): KeySource {
  return {
    holds: () => true,
    find: (_kid, hasSigned) => Promise.resolve([key].find(hasSigned)),
    close: () => undefined,
  };
}

/** Fetches nothing until a token needs it, so an issuer that is down does not stop the start. */
export function fetchedKeys(from: Publisher, clock: Clock, log: Log): KeySource {
  const usable = keySetReader(from, log);
  let keys: TrustedKey[] = [];
  let fetchedAt = -Infinity;
  let pausedAt = -Infinity;
  let failed = false;
  let fetching: { done: Promise<void>; request: AbortController } | undefined;

  // Either way round: a clock that is set back must not stop the fetches.
  const since = (time: number): number => Math.abs(clock() - time);

  async function fetchOnce(request: AbortController): Promise<void> {
    try {
      keys = usable(await withDeadline(fetchJwks(from, request.signal), TIME_LIMIT, 'The issuer'));
      fetchedAt = clock();
      failed = false;
    } catch (error) {
      request.abort();
      pausedAt = clock();
      failed = true;
      log.warn({ error, ...forLog(from.keysAt) }, 'The keys of a trusted issuer could not be fetched.');
    } finally {
      fetching = undefined;
    }
  }

  /** The fetch under way, a new one, or `undefined` during a pause. */
  function refresh(): Promise<void> | undefined {
    if (!fetching && since(pausedAt) >= PAUSE) {
      const request = new AbortController();
      fetching = { request, done: inBackground(() => fetchOnce(request)) };
    }
    return fetching?.done;
  }

  /** While the issuer is down, the known keys stay in use at any age. */
  function areCurrent(): boolean {
    const age = since(fetchedAt);
    if (age >= REFRESH_AFTER) void refresh();
    return failed || age < 2 * REFRESH_AFTER;
  }

  return {
    holds: (key) => areCurrent() && keys.includes(key),
    async find(kid, hasSigned) {
      /** `undefined` if the key may be a new one. With no `kid`, only a signature that fits says that it is not. */
      function lookUp(): { key?: TrustedKey } | undefined {
        const named = keys.filter(({ id }) => kid === undefined || id === kid);
        const key = named.find(hasSigned);
        return key || (kid !== undefined && named.length > 0) ? { key } : undefined;
      }

      const known = areCurrent() && lookUp();
      if (known) return known.key;
      const fetched = refresh();
      await fetched;
      const found = lookUp();
      if (found) return found.key;
      if (fetched) pausedAt = clock();
      if (!failed) return undefined;
      throw new RetokenError(
        'unavailable',
        'The keys of the issuer could not be fetched. The token may be good: try again.',
        { retryAfter: PAUSE / SECOND },
      );
    },
    close: () => fetching?.request.abort(),
  };
}

/** Reads one issuer's JWKs after each fetch. Those that cannot be used are skipped (RFC 7517, section 5). */
function keySetReader({ keysAt, allowWeakKey }: Publisher, log: Log): (jwks: unknown[]) => TrustedKey[] {
  // Those of the latest fetch only, so that years of rotation do not pile up.
  let skipped = new Set<string>();

  return (jwks) => {
    const before = skipped;
    skipped = new Set();
    return jwks.flatMap((jwk) => {
      const key = isObject(jwk) && 'kty' in jwk ? readPublicKey(jwk, allowWeakKey) : 'is not a JWK';
      if (typeof key !== 'string') return [key];

      const kid = isObject(jwk) ? jwk.kid : undefined;
      const mark = JSON.stringify([kid, key]);
      if (!before.has(mark) && !skipped.has(mark))
        log.warn({ ...forLog(keysAt), kid }, `A key of a trusted issuer is skipped. It ${key}.`);
      skipped.add(mark);
      return [];
    });
  };
}
