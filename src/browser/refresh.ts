import type { Entry } from './entry.js';
import type { RetokenError } from './errors.js';
import { BEFORE_REPORT_MS, LINGER_MS, PATIENCE_MS } from './limits.js';
import { inPage, type Settings } from './options.js';
import { type Answer, type Call, pairIn, type Service } from './service.js';
import type { Session } from './session.js';
import { limit, pause, settle } from './timing.js';

/**
 * Resolves once the access token of `stale` has been replaced, by any tab, or its session has ended.
 * Rejects if the service gave no verdict, and the session then stays.
 */
export type Refresh = (stale: Entry) => Promise<void>;

/**
 * Sends a refresh token. If it is `superseded` and this browser has no newer one, then someone else has. The service
 * took the request for a late copy, so it is told. It then ends the session, or forgives one that is bound.
 */
export function trade(service: Service, key: string, call: Call, isHeld: () => boolean): Promise<Answer> {
  async function send(refusal?: Answer): Promise<Answer> {
    const superseded = refusal?.said?.superseded;
    const body = { ...call.body, will_report: true, keep_cookie: true, superseded };
    const headers = { 'Idempotency-Key': key };
    const answer = await service('refresh', { ...call, body, headers, refusal, keepalive: !!superseded });
    const refused = answer.said?.superseded;
    if (!refused || refused === superseded) return answer;
    await pause(BEFORE_REPORT_MS);
    await settle();
    return isHeld() ? send(answer) : answer;
  }
  return send();
}

export function createRefresh(
  settings: Settings,
  session: Session,
  service: Service,
  logOut: () => unknown,
): Refresh {
  const underWay = new Map<string | undefined, Promise<void>>();

  function isStill(stale: Entry): boolean {
    const { session_id, access_token } = session.read();
    return session_id !== null && access_token === stale.access_token;
  }

  /** Runs `work` with a signal that aborts when `holds` no longer does. */
  async function whilst(holds: () => boolean, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const controller = new AbortController();
    const unwatch = session.watch(holds, () => controller.abort());
    await work(controller.signal).finally(unwatch);
  }

  async function redeem(stale: Entry): Promise<void> {
    await settle();
    if (!isStill(stale)) return;
    const key = session.retryKey();
    const { session_id, refresh_token } = session.read();
    // A cookie cannot be read, so there any new access token may mean that another tab has replaced it.
    const isWanted = (entry = session.read()): boolean =>
      entry.session_id === session_id &&
      (refresh_token ? entry.refresh_token === refresh_token : isStill(stale));

    const askedAt = Date.now();
    // Cut off rather than ignored: the browser would store a late reply's cookie, even after a logout.
    await whilst(isWanted, async (signal) => {
      let answer: Answer | undefined;
      try {
        answer = await trade(service, key, { body: { refresh_token }, signal }, isWanted);
        const pair = pairIn(settings, answer);
        if (isWanted()) session.keepPair(pair, askedAt);
      } catch (error) {
        if (!isStill(stale)) return;
        // The key was read, and is not the session's. That one is gone for good, unless the cookie is from another origin's login.
        if (answer?.said?.proof_fault === 'key' && isWanted()) {
          console.warn(error);
          if (session_id) logOut();
          else session.signOut();
        }
        if ((error as RetokenError).code !== 'invalid_grant') throw error;
        if (isWanted()) session.signOut();
      }
    });
  }

  async function refresh(stale: Entry): Promise<void> {
    const isNeeded = (): boolean => isStill(stale);
    if (isNeeded())
      await whilst(isNeeded, (needless) => inTurn(settings.storageKey, needless, () => redeem(stale)));
  }

  return (stale) => {
    const token = stale.access_token;
    const refreshing = underWay.get(token) ?? refresh(stale).finally(() => underWay.delete(token));
    underWay.set(token, refreshing);
    return refreshing;
  };
}

/* Tabs take turns to refresh. That only saves requests: the service's retry rules keep the session safe without. */

/** Runs `work` when it is this tab's turn, or at once when `needless` aborts. */
export async function inTurn(name: string, needless: AbortSignal, work: () => Promise<void>): Promise<void> {
  if (!inPage()) return work();
  const acquire = (options: LockOptions) =>
    new Promise<() => void>((resolve, reject) => {
      navigator.locks
        .request(name, options, () => new Promise<void>((release) => resolve(release)))
        .catch(reject);
    });

  const [signal, stopTimer] = limit(PATIENCE_MS, needless);
  const release = await acquire({ signal })
    .catch(() => (needless.aborted ? undefined : acquire({ steal: true })))
    // Web Locks exist only on HTTPS and on loopback, and a browser that blocks storage refuses them.
    .catch(() => undefined);
  stopTimer();
  try {
    await work();
    if (release) setTimeout(release, LINGER_MS);
  } catch (error) {
    release?.();
    throw error;
  }
}
