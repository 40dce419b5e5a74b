// The product's revocation cache, as one simulated process uses it.
import { tailHash } from '../../../dist/tokens/token-cache.js';

/** It is made only once something is swept: it is large, and most runs sweep nothing. */
export function createCache({ createRevocationCache }) {
  let [pages, cache] = [[], undefined];
  function put({ entries, forgotten }) {
    if (forgotten) cache.forget(forgotten);
    for (const entry of entries) cache.apply(entry);
  }
  function real() {
    cache ??= createRevocationCache();
    pages.splice(0).forEach(put);
    return cache;
  }

  return {
    apply: (page) => void ((page.entries.length > 0 || page.forgotten) && pages.push(page)),
    // The worst that a cache may do.
    startOver: (isIntact) => void (isIntact || ([pages, cache] = [[], undefined])),
    sweep: (lapsedBy) => real().sweep(lapsedBy),
    /** Whether the token that an entry revokes would get in from memory, by a clock that says `now`. */
    admits({ target: sid, exp }, now) {
      if (now >= exp * 1000 + 5000) return false;
      if (pages.some(({ entries }) => entries.some(({ target }) => target === sid))) return false;
      const token = { claims: { sid }, sessionHash: tailHash(sid), key: {}, epoch: 0, exp };
      return !real().isRevoked(token, now) && !real().mayHaveForgotten(token);
    },
  };
}
