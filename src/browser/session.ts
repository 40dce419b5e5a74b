import { type Standing, watchAge } from './age.js';
import { type Access, createSharedEntry, type Entry } from './entry.js';
import { createLatestAccess } from './latest-access.js';
import { inPage, type Settings } from './options.js';
import { claimsOf, isNewer, type User } from './token.js';

/** What a login gives. With cookie storage it has no refresh token. */
export interface Pair {
  access_token: string;
  refresh_token?: string;
  grace?: number;
  renewable_for?: number;
  retires_within?: number;
}

/** The session that all tabs share, and the ways in which it changes. */
export interface Session {
  /** The entry, with the newest access token. */
  read(): Entry;
  claims: () => User | null;
  standing(): Standing;
  /** The service's time, in seconds, as the token and its age tell it. */
  serviceTime(): number;
  /** Calls `listener` whenever a change, in any tab, makes `pick` give something else. */
  watch<T>(pick: () => T, listener: (value: T) => void): () => void;
  /** `askedAt` is when the pair was asked for: the reply may have lain unread for any time. */
  keepPair(pair: Pair, askedAt: number): void;
  /** Keeps a `ReToken`, if it is of this session and newer than the token that is there. */
  keepRenewal(token: string | null | undefined): void;
  /** The same in every tab, so that any of them can repeat a refresh whose reply was lost, however much later. */
  retryKey(): string;
  signOut(): void;
}

/** The service knows a stored key by its first word. */
export function retryKeyFrom(text: string = crypto.getRandomValues(new Uint32Array(4)).join('-')): string {
  return `stored-${text.slice(-32)}`;
}

export function createSession(settings: Settings): Session {
  const shared = createSharedEntry(settings);
  const latest = createLatestAccess(settings, read);
  const watchers = new Set<() => void>();
  let lastEntry: Entry | undefined;
  let lastAccess: Access | undefined;
  let state: Entry = { v: 1 };
  let user: User | null = null;
  let [standing, now] = watchAge(state, user);

  function read(): Entry {
    const entry = shared.read();
    const access = latest.of(entry.session_id);
    if (entry === lastEntry && access === lastAccess) return state;
    [lastEntry, lastAccess] = [entry, access];

    const before = state.access_token;
    state = isNewer(entry.access_token, access?.access_token) ? entry : { ...entry, ...access };
    if (state.access_token !== before) {
      user = claimsOf(state.access_token) ?? null;
      [standing, now] = watchAge(state, user);
    }
    // Each in a task of its own, so that a listener can throw, or call the client, in the middle of anything.
    for (const watcher of watchers) queueMicrotask(() => watchers.has(watcher) && watcher());
    return state;
  }
  read();

  // A page that comes back from the back/forward cache has missed its storage events.
  if (inPage()) for (const event of ['storage', 'pageshow']) addEventListener(event, read);

  return {
    read,
    claims: () => (read(), user),
    standing: () => (read(), standing()),
    serviceTime: () => now(),

    watch(pick, listener) {
      let last = pick();
      function watcher(): void {
        const before = last;
        last = pick();
        if (last !== before) listener(last);
      }
      watchers.add(watcher);
      return () => void watchers.delete(watcher);
    },

    keepPair({ access_token, refresh_token, grace, renewable_for, retires_within }, askedAt) {
      const { sid, iat } = claimsOf(access_token) as User;
      const renewable_until = renewable_for === undefined ? renewable_for : iat + renewable_for;
      const access = { access_token, issued_at: askedAt, grace, renewable_until, retires_within };
      const usesCookie = settings.storage === 'cookie';
      read();
      // The key is made with its token and stored in the same write, so that no accident can part them.
      const entry: Entry = { v: 1, session_id: sid, retry_key: retryKeyFrom() };
      const isStored = shared.write(usesCookie ? entry : { ...entry, ...access, refresh_token });
      if (usesCookie || !isStored) latest.keep(access);
      read();
    },

    keepRenewal(renewal) {
      const { access_token, issued_at, grace, renewable_until, retires_within } = read();
      if (!renewal || !isNewer(renewal, access_token)) return;
      // The service may hand out a renewal that it made minutes ago, so its age follows from the last token's.
      const later = ((claimsOf(renewal) as User).iat - (user as User).iat) * 1000;
      const issuedAt = Math.min(Date.now(), Number(issued_at) + later);
      latest.keep({ access_token: renewal, issued_at: issuedAt, grace, renewable_until, retires_within });
      read();
    },

    retryKey() {
      const entry = shared.read();
      if (entry.retry_key) return entry.retry_key;
      // Version 1.0 stores no key ahead. All tabs arrive at this one, even if there is no room to store it.
      const retry_key = retryKeyFrom(entry.access_token ?? entry.session_id ?? undefined);
      shared.write({ ...entry, retry_key });
      return retry_key;
    },

    signOut() {
      shared.write({ v: 1, session_id: null, ended: read().session_id ?? undefined });
      read();
    },
  };
}
