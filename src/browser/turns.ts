import { inPage } from './options.js';
import { limit } from './timing.js';

/* Tabs take turns to refresh. That only saves requests: the service's retry rules keep the session safe without. */

/** How long a tab waits for the one that is refreshing before it takes over. */
const PATIENCE_MS = 4000;

/** A lock reaches the next tab sooner than a write to localStorage does, so it is kept a little longer. */
const LINGER_MS = 1000;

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
