import { ROOM } from './limits.js';
import type { Settings } from './options.js';
import { createSlot } from './slot.js';
import { settle } from './timing.js';
import { claimsOf, isNewer } from './token.js';

/** An access token, and what it takes to tell how long it is of use. */
export interface Access {
  access_token?: string;
  /** When it was issued, by the device's clock, in milliseconds. */
  issued_at?: number;
  /** In seconds. */
  grace?: number;
  /** When sliding ends, by the service's clock, as `exp` is. */
  renewable_until?: number;
  /** In this many seconds before its expiry, a renewal whose reply was lost may have retired it. */
  retires_within?: number;
}

/**
 * What the tabs share, as JSON padded with spaces. It is a released format: add fields freely, and raise `v` for any
 * other change. A client takes an entry of another version for signed out.
 */
export interface Entry extends Access {
  v: 1;
  /** With cookie storage, `null` after a sign-out, and absent until the cookie has been tried. */
  session_id?: string | null;
  /** With cookie storage, the session that was signed out. */
  ended?: string;
  refresh_token?: string;
  /** The `Idempotency-Key` of the next refresh. */
  retry_key?: string;
}

export interface SharedEntry {
  /** The same object until the entry changes. */
  read(): Entry;
  /** Gives false if storage has refused it, and the session's earlier entry stays in force. */
  write(entry: Entry): boolean;
}

export function createSharedEntry(settings: Settings): SharedEntry {
  const usesCookie = settings.storage === 'cookie';
  const none: Entry = usesCookie ? { v: 1 } : { v: 1, session_id: null };
  const slot = createSlot(settings, '', (json) => {
    const entry = json as Entry;
    // One of another version counts as none, since its session may have moved on.
    if (typeof entry.v === 'number' && entry.v !== 1) return undefined;
    const isWhole = usesCookie
      ? !entry.access_token
      : typeof entry.refresh_token === 'string' &&
        claimsOf(entry.access_token)?.sid === (entry.session_id ?? 0);
    if (entry.v === 1 && isWhole && /^[\w-]*$/.test(entry.retry_key ?? '')) return entry;
    throw new TypeError();
  });
  let seen: Entry | undefined;
  let known = none;
  let ended: string | undefined;

  /** Storage has no transactions: another tab may undo what this one wrote a moment before. */
  function repaired(found: Entry): Entry {
    if (ended && found.session_id === ended) return known;
    const [newer, { retry_key, refresh_token }] = isNewer(known.access_token, found.access_token)
      ? [known, found]
      : [found, known];
    const hasLostKey =
      retry_key && !newer.retry_key && refresh_token && refresh_token === newer.refresh_token;
    return hasLostKey ? { ...newer, retry_key } : newer;
  }

  function read(): Entry {
    const found = slot.read();
    if (found !== seen) {
      seen = found;
      const best = (known = found ? repaired(found) : none);
      if (found && best !== found) void settle().then(() => read() === best && write(best));
    }
    return known;
  }

  function write(entry: Entry): boolean {
    const { session_id } = entry;
    const value = usesCookie || session_id ? entry : undefined;
    if (!slot.write(value, session_id ? ROOM : 0)) {
      // The stored token can be sent again with its key for as long as its successor is unused. So that is dropped.
      if (session_id === known.session_id && !slot.isEmpty()) return false;
      slot.write(undefined);
      slot.hold(value);
    }
    if (session_id === null) ended = known.session_id ?? ended;
    else if (session_id === ended) ended = undefined;
    seen = value;
    known = entry;
    return true;
  }

  return { read, write };
}
