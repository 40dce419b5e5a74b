import type { Access, Entry } from './entry.js';
import { inPage, type Settings } from './options.js';
import { createSlot } from './slot.js';
import { claimsOf, isNewer } from './token.js';

/**
 * The access tokens that the entry does not hold. With cookie storage that is all of them, and they go from tab to
 * tab. Otherwise it is renewals, which have a key of their own so that storing one can never bring back a used
 * refresh token.
 */
export interface LatestAccess {
  of(session: Entry['session_id']): Access | undefined;
  keep(access: Access): void;
}

export function createLatestAccess(settings: Settings, onMessage: () => void): LatestAccess {
  // By session, because a token may arrive before the entry that names its session, or after the next one.
  const held = new Map<unknown, Access>();
  let current: Entry['session_id'];

  function hold(json: unknown): Access {
    const access = json as Access;
    const sid = claimsOf(access.access_token)?.sid;
    if (sid && !isNewer(held.get(sid)?.access_token, access.access_token)) held.set(sid, access);
    return access;
  }

  const usesCookie = settings.storage === 'cookie';
  const slot = usesCookie ? undefined : createSlot(settings, ':renewal', hold);
  const channel = usesCookie && inPage() ? new BroadcastChannel(settings.storageKey) : undefined;
  channel?.addEventListener('message', ({ data }) => {
    hold(data);
    onMessage();
  });

  return {
    of(session) {
      const stored = slot?.read();
      if (session !== current) {
        held.delete(current);
        current = session;
        if (stored && !held.has(session)) slot?.write(undefined);
      }
      return held.get(session);
    },
    keep(access) {
      hold(access);
      channel?.postMessage(access);
      slot?.write(access);
    },
  };
}
