// WebCrypto, IndexedDB and the names of caches, on simulated time.
import { hash, randomUUID } from 'node:crypto';
import { newProofKey } from '../../support/proofs.js';

/** The real one answers from another thread, at a moment that no seed decides. */
export const CRYPTO = {
  getRandomValues: (array) => crypto.getRandomValues(array),
  randomUUID,
  subtle: {
    async generateKey(algorithm) {
      const key = newProofKey();
      return { privateKey: { algorithm, key }, publicKey: { key } };
    },
    exportKey: async (_format, { key }) => key.jwk,
    digest: async (_name, bytes) => hash('sha256', bytes, 'buffer'),
    sign: async (_scheme, { key }, bytes) => key.sign(bytes),
  },
};

/** How long a write that goes straight to the disk takes. */
export const DISK_DELAY = 10;

/** A database with one record. */
export function createKeyStore(world) {
  let outage = { until: 0 };

  function transactionIn(tab) {
    const transaction = {};
    function request(work) {
      const made = {};
      tab.task('database', DISK_DELAY, () => transaction[work(made) ? 'oncomplete' : 'onabort']());
      return made;
    }
    transaction.objectStore = () => ({
      get: () => request((made) => ((made.result = store.pair), true)),
      add: (pair) => request(() => !store.pair && (store.pair = pair)),
    });
    return transaction;
  }

  const store = {
    pair: undefined,
    fail: (length, isSilent) => (outage = { until: world.now + length, isSilent }),
    viewFor: (tab) => ({
      open() {
        const opening = { result: { close() {}, transaction: () => transactionIn(tab) } };
        const isDown = world.now < outage.until;
        if (!(isDown && outage.isSilent))
          tab.task('database', 1, () => opening[isDown ? 'onerror' : 'onsuccess']());
        return opening;
      },
    }),
  };
  return store;
}

/** Plain HTTP has none. It has no WebCrypto either, so a browser with a key does. */
export const hasCaches = ({ hasLocks, binding }) => hasLocks || !!binding;

/** Returns the function that gives a tab its `caches`. A tab may close while they are written, and only a kill stops that. */
export function createCaches(world) {
  const names = new Set();
  const call = (tab, work) => (name) =>
    new Promise((resolve) =>
      world.after(DISK_DELAY, () => {
        const result = tab.isKilled || work(name);
        tab.task('cache', 0, () => resolve(result));
      }),
    );
  return (tab) => ({
    open: call(tab, (name) => names.add(name)),
    has: call(tab, (name) => names.has(name)),
    delete: call(tab, (name) => names.delete(name)),
  });
}
