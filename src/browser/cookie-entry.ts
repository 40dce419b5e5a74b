import { type Entry, entrySlot } from './entry.js';
import { inPage } from './options.js';
import type { Slot } from './slot.js';
import { claimsOf, isNewer } from './token.js';

type Held = Pick<Entry, 'access_token' | 'issued_at'>;

/** Cookie storage. localStorage names the session and holds no token; the access token goes from tab to tab. */
export function cookieEntry(key: string, onMessage: () => void): Slot<Entry> {
  const slot = entrySlot(key, (entry) => !entry.access_token);
  // By session, because a token may arrive before the entry that names its session, or after the next one.
  const tokens = new Map<unknown, Held>();
  let session: Entry['session_id'];

  function hold(held: Held): void {
    const sid = claimsOf(held.access_token)?.sid;
    if (sid && !isNewer(tokens.get(sid)?.access_token, held.access_token)) tokens.set(sid, held);
  }

  const channel = inPage() ? new BroadcastChannel(key) : undefined;
  channel?.addEventListener('message', ({ data }: MessageEvent<Held>) => {
    hold(data);
    onMessage();
  });

  return {
    read() {
      const entry = slot.read() ?? { v: 1 };
      if (entry.session_id !== session) tokens.delete(session);
      session = entry.session_id;
      return { ...entry, ...tokens.get(session) };
    },
    write(entry) {
      const { access_token, issued_at, session_id, retry_key } = entry ?? {};
      if (access_token) {
        hold({ access_token, issued_at });
        channel?.postMessage({ access_token, issued_at });
      }
      // A renewal changes nothing here, and a needless write could undo another tab's.
      const stored = slot.read();
      if (session_id !== stored?.session_id || retry_key !== stored?.retry_key)
        slot.write({ v: 1, session_id, retry_key });
    },
  };
}
