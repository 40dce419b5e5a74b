import { RetokenError } from './errors.js';
import { digestOf, type KeySource } from './proof.js';
import { pause } from './timing.js';

/** The key that this browser keeps for this origin. All tabs and clients share it, and no script can export it. */
export interface BrowserKey extends KeySource {
  /** Its thumbprint, for `issue({jkt})` on your server. `undefined` if the browser cannot keep a key. */
  jkt(): Promise<string | undefined>;
}

const [DATABASE, STORE, ID] = ['retoken-key', 'keys', 'dpop'];

/** A note that tells a database that fails now from one that never worked, until a page logs in that could not read the key at all. */
const IN_USE = 'retoken:dpop';

/** IndexedDB may never answer, and a login must not wait for ever. */
const TIME_LIMIT_MS = 5000;
const NOTE_LIMIT_MS = 500;

/** For `createClient({dpop: browserKey()})`. It touches nothing until the first login or request. */
export function browserKey(): BrowserKey {
  let known: CryptoKeyPair | undefined;

  async function load(): Promise<CryptoKeyPair> {
    const stored = await inStore('readonly', (store) => store.get(ID));
    if (stored) return (known = checked(stored));
    // This tab may still have a key that was deleted under it.
    const made =
      known ?? (await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-256' }, false, ['sign']));
    // Never `put`: another tab may have come first, and its key wins. Whatever came of this, the read tells.
    await inStore('readwrite', (store) => store.add(made, ID)).catch(() => undefined);
    return (known = checked(await inStore('readonly', (store) => store.get(ID))));
  }

  /** A login or a refresh reads the key again, since a session gets bound to it, or is given up for lack of it. */
  async function open(route?: string): Promise<CryptoKeyPair | undefined> {
    if (known && !route) return known;
    try {
      const key = await load();
      await note('open');
      return key;
    } catch (cause) {
      const isLogin = route && route !== 'refresh';
      if (known && !isLogin) return known;
      // The session may have been bound by a refresh whose reply was lost. Without the key, its retry would look like a theft.
      if (!route || (!isLogin && (await note('has'))))
        throw new RetokenError(
          'unavailable',
          'The key of this session cannot be read from IndexedDB. Try again.',
          {
            cause,
          },
        );
      if (!known) await note('delete');
      if (isLogin) console.warn('Retoken cannot keep a key in this browser, and logs in without one.', cause);
      return undefined;
    }
  }

  return {
    open,
    async jkt() {
      const key = await open('login');
      if (!key) return undefined;
      const { crv, kty, x, y } = await crypto.subtle.exportKey('jwk', key.publicKey);
      return digestOf(JSON.stringify({ crv, kty, x, y }));
    },
  };
}

/** Some browsers store a key, and give `null` back. */
function checked(value: unknown): CryptoKeyPair {
  const { privateKey, publicKey } = Object(value) as Partial<CryptoKeyPair>;
  if (privateKey && publicKey) return { privateKey, publicKey };
  throw new TypeError('IndexedDB has not kept the key.');
}

const IN_LOCAL_STORAGE = {
  open: () => localStorage.setItem(IN_USE, '1'),
  has: () => localStorage.getItem(IN_USE),
  delete: () => localStorage.removeItem(IN_USE),
};

/** In two places: localStorage reaches the disk only after some seconds, and the caches may fail along with IndexedDB. */
async function note(verb: keyof typeof IN_LOCAL_STORAGE): Promise<boolean> {
  const places = [IN_LOCAL_STORAGE[verb], () => Promise.race([caches[verb](IN_USE), pause(NOTE_LIMIT_MS)])];
  const answers = await Promise.allSettled(places.map((ask) => Promise.resolve().then<unknown>(ask)));
  return answers.some((answer) => answer.status === 'fulfilled' && answer.value);
}

/** With a connection of its own, since a browser may lose one that stays open. A write is on the disk when it resolves. */
function inStore(mode: IDBTransactionMode, ask: (store: IDBObjectStore) => IDBRequest): Promise<unknown> {
  let timer: ReturnType<typeof setTimeout>;
  return new Promise((resolve, reject) => {
    const fail = (cause: unknown): void => reject(new Error(`IndexedDB has failed: ${String(cause)}`));
    timer = setTimeout(fail, TIME_LIMIT_MS, 'no answer');
    const opening = indexedDB.open(DATABASE);
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    opening.onerror = () => fail(opening.error);
    opening.onsuccess = () => {
      try {
        const transaction = opening.result.transaction(STORE, mode, { durability: 'strict' });
        const request = ask(transaction.objectStore(STORE));
        transaction.oncomplete = () => resolve(request.result);
        transaction.onabort = () => fail(transaction.error);
      } catch (error) {
        fail(error);
      }
      opening.result.close();
    };
  }).finally(() => clearTimeout(timer));
}
