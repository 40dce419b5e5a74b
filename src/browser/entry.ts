import { createSlot, type Slot } from './slot.js';
import { claimsOf, isNewer } from './token.js';

/** What the tabs share. It is a released format: add fields freely, and raise `v` for any other change. */
export interface Entry {
  v: 1;
  /** With cookie storage, `null` after a sign-out, and absent until the cookie has been tried. */
  session_id?: string | null;
  access_token?: string;
  refresh_token?: string;
  /** When the access token was issued, by the device's clock, in milliseconds. */
  issued_at?: number;
  /** The `Idempotency-Key` of a refresh that has had no answer yet. */
  retry_key?: string;
}

export const SIGNED_OUT: Entry = { v: 1, session_id: null };

/** The slot of an entry. One of another version counts as none, since its session may have moved on. */
export function entrySlot(key: string, isWhole: (entry: Entry) => boolean): Slot<Entry> {
  return createSlot(key, (json) => {
    const entry = json as Entry;
    if (typeof entry.v === 'number' && entry.v !== 1) return undefined;
    if (entry.v === 1 && isWhole(entry) && /^[\w-]*$/.test(entry.retry_key ?? '')) return entry;
    throw new TypeError();
  });
}

/** The whole pair in localStorage. */
export function localEntry(key: string): Slot<Entry> {
  const slot = entrySlot(
    key,
    (entry) =>
      typeof entry.refresh_token === 'string' &&
      claimsOf(entry.access_token)?.sid === (entry.session_id ?? 0),
  );
  let known: Entry | undefined;
  let ended: Entry['session_id'];

  /** localStorage has no transactions: a tab that stores a renewal may undo what this one wrote a moment before. */
  function repaired(found: Entry): Entry | undefined {
    if (found.session_id === ended) return known;
    if (isNewer(known?.access_token, found.access_token)) return withRetryKey(known ?? found, found);
    return withRetryKey(found, known);
  }

  return {
    read() {
      const found = slot.read();
      if (found === known) return known;
      known = found && repaired(found);
      if (known !== found) slot.write(known);
      return known;
    },
    write(entry) {
      if (!entry?.session_id) ended = known?.session_id;
      known = entry?.session_id ? entry : undefined;
      slot.write(known);
    },
  };
}

function withRetryKey(entry: Entry, other: Entry | undefined): Entry {
  return !entry.retry_key && other?.retry_key && other.refresh_token === entry.refresh_token
    ? { ...entry, retry_key: other.retry_key }
    : entry;
}
