/* Tabs take turns to refresh. That only saves requests: the service's retry rules keep the session safe without. */

/** How long a tab waits for the one that is refreshing before it takes over. */
export const PATIENCE_MS = 4000;

/** A lock reaches the next tab sooner than a write to localStorage does, so it is kept a little longer. */
const LINGER_MS = 1000;

/** Web Locks exist only on HTTPS and on loopback. */
export const hasLocks = (): boolean => typeof navigator !== 'undefined' && !!navigator.locks;

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, signal.aborted ? 0 : ms);
    signal.addEventListener('abort', () => resolve(clearTimeout(timer)));
  });
}

/** Runs `work` when it is this tab's turn, or at once when `needless` aborts. */
export async function inTurn(name: string, needless: AbortSignal, work: () => Promise<void>): Promise<void> {
  const acquire = (options: LockOptions) =>
    new Promise<() => void>((resolve, reject) => {
      navigator.locks
        .request(name, options, () => new Promise<void>((release) => resolve(release)))
        .catch(reject);
    });

  const release = await acquire({ signal: AbortSignal.any([needless, AbortSignal.timeout(PATIENCE_MS)]) })
    .catch(() => (needless.aborted ? undefined : acquire({ steal: true })))
    // A browser that blocks storage refuses locks too.
    .catch(() => undefined);
  try {
    await work();
    if (release) setTimeout(release, LINGER_MS);
  } catch (error) {
    release?.();
    throw error;
  }
}
