import { type Entry, SIGNED_OUT } from './entry.js';
import { RetokenError } from './errors.js';
import { inPage, type Settings } from './options.js';
import { requestPair } from './service.js';
import type { Session } from './session.js';
import { hasLocks, inTurn, PATIENCE_MS, pause } from './turns.js';

/**
 * Resolves once the access token of `stale` has been replaced, by any tab, or its session has ended.
 * Rejects if the service gave no verdict, and the session then stays.
 */
export type Refresh = (stale: Entry) => Promise<void>;

/** Long enough for a write to localStorage to reach the other tabs. */
const SETTLE_MS = 200;

export function createRefresh(settings: Settings, session: Session): Refresh {
  const underWay = new Map<string | undefined, Promise<void>>();
  let ownKey: string | undefined;

  function isStill(stale: Entry): boolean {
    const { session_id, access_token } = session.read();
    return session_id !== null && access_token === stale.access_token;
  }

  /** Stored before it is sent, so that any tab can repeat a refresh whose reply was lost, however much later. */
  function retryKey(): string {
    const entry = session.read();
    if (entry.retry_key) return entry.retry_key;
    ownKey = crypto.getRandomValues(new Uint32Array(4)).join('-');
    session.write({ ...entry, retry_key: ownKey });
    return ownKey;
  }

  /** Without locks, the turn goes to the tab whose key is the one that stays in localStorage. */
  async function awaitTurnByKey(replaced: AbortSignal): Promise<void> {
    retryKey();
    await pause(SETTLE_MS, replaced);
    if (session.read().retry_key !== ownKey) await pause(PATIENCE_MS, replaced);
  }

  async function redeem(stale: Entry): Promise<void> {
    if (!isStill(stale)) return;
    const headers = { 'Idempotency-Key': retryKey() };
    const { session_id, refresh_token } = session.read();
    // A cookie cannot be read, so there any new access token may mean that another tab has replaced it.
    const isWanted = (entry = session.read()): boolean =>
      entry.session_id === session_id &&
      (refresh_token ? entry.refresh_token === refresh_token : isStill(stale));

    // Cut off rather than ignored: the browser would store a late reply's cookie, even after a logout.
    const unwanted = new AbortController();
    const unwatch = session.watch(() => isWanted() || unwanted.abort());
    try {
      const call = { body: { refresh_token }, headers, signal: unwanted.signal };
      const pair = await requestPair(settings, 'refresh', call);
      if (isWanted()) session.keepPair(pair);
    } catch (error) {
      if (!isStill(stale)) return;
      if (!(error instanceof RetokenError && error.code === 'invalid_grant')) throw error;
      if (isWanted()) session.write(SIGNED_OUT);
    } finally {
      unwatch();
    }
  }

  async function refresh(stale: Entry): Promise<void> {
    if (!isStill(stale)) return;
    const replaced = new AbortController();
    const unwatch = session.watch(() => isStill(stale) || replaced.abort());
    try {
      if (inPage() && hasLocks())
        return await inTurn(settings.storageKey, replaced.signal, () => redeem(stale));
      if (inPage()) await awaitTurnByKey(replaced.signal);
      await redeem(stale);
    } finally {
      unwatch();
    }
  }

  return (stale) => {
    const token = stale.access_token;
    const refreshing = underWay.get(token) ?? refresh(stale).finally(() => underWay.delete(token));
    underWay.set(token, refreshing);
    return refreshing;
  };
}
