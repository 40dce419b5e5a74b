import { LRUCache } from 'lru-cache';
import { usernameKey } from '../base/text.js';
import { MINUTE } from '../base/time.js';
import { addressesOfLogins } from '../store/events.js';
import type { Store } from '../store/store.js';
import { networkOf } from './address.js';

const LATEST_LOGINS = 100;

/** Returns the function that tells whether one of a username's latest logins came from the network of `ip`. */
export function knownNetworks(store: Store): (username: string, ip: string) => Promise<boolean> {
  // It is asked about each guess of a flood, and they share one read.
  const byUsername = new LRUCache<string, Set<string>>({
    max: 1000,
    ttl: MINUTE,
    ignoreFetchAbort: true,
    fetchMethod: async (key) =>
      new Set((await store.read((db) => addressesOfLogins(db, key, LATEST_LOGINS))).map(networkOf)),
  });
  return async (username, ip) => (await byUsername.forceFetch(usernameKey(username))).has(networkOf(ip));
}
