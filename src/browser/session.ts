import { cookieEntry } from './cookie-entry.js';
import { type Entry, localEntry, SIGNED_OUT } from './entry.js';
import { inPage, type Settings } from './options.js';
import type { Pair } from './service.js';
import { claimsOf, isNewer, type User } from './token.js';

/** The session that all tabs share, and the ways in which it changes. */
export interface Session {
  read(): Entry;
  write(entry: Entry): void;
  user(): User | null;
  /** Hears of each change of the access token, in any tab. */
  watch(listener: (user: User | null) => void): () => void;
  keepPair(pair: Pair): void;
  /** Keeps a `ReToken`, if it is of this session and newer than the token that is there. */
  keepRenewal(token: string | null | undefined): void;
}

export function createSession({ storage, storageKey }: Settings): Session {
  const slot = storage === 'cookie' ? cookieEntry(storageKey, read) : localEntry(storageKey);
  const watchers = new Set<{ listener: (user: User | null) => void }>();
  let token = slot.read()?.access_token;
  let user = claimsOf(token) ?? null;

  function read(): Entry {
    const entry = slot.read() ?? SIGNED_OUT;
    if (entry.access_token !== token) {
      token = entry.access_token;
      user = claimsOf(token) ?? null;
      // Each in a task of its own, so that a listener can throw, or call the client, in the middle of anything.
      for (const watcher of watchers) queueMicrotask(() => watchers.has(watcher) && watcher.listener(user));
    }
    return entry;
  }

  function write(entry: Entry): void {
    slot.write(entry);
    read();
  }

  // A page that comes back from the back/forward cache has missed its storage events.
  if (inPage()) for (const event of ['storage', 'pageshow']) addEventListener(event, read);

  return {
    read,
    write,
    user() {
      read();
      return user;
    },
    watch(listener) {
      const watcher = { listener };
      watchers.add(watcher);
      return () => void watchers.delete(watcher);
    },
    keepPair({ access_token, refresh_token }) {
      write({
        v: 1,
        session_id: claimsOf(access_token)?.sid,
        access_token,
        refresh_token,
        issued_at: Date.now(),
      });
    },
    keepRenewal(renewal) {
      const entry = read();
      if (!renewal || !isNewer(renewal, entry.access_token)) return;
      // The service may hand out a renewal that it made minutes ago, so its age follows from the last token's.
      const later = (Number(claimsOf(renewal)?.iat) - Number(user?.iat)) * 1000;
      write({
        ...entry,
        access_token: renewal,
        issued_at: Math.min(Date.now(), Number(entry.issued_at) + later),
      });
    },
  };
}
