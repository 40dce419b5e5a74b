import { FIRST_DELAY_MS, LONGEST_DELAY_MS, LONG_WAIT_MS } from './limits.js';
import { inPage } from './options.js';

export const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * A signal that aborts after `ms`, or with `other`, and the function that stops its timer. Built by hand: older
 * Safari has no `AbortSignal.any`, and WebKit collects an `AbortSignal.timeout` that nothing holds.
 */
export function limit(ms: number, other?: AbortSignal): [AbortSignal, () => void] {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const timer = setTimeout(abort, ms);
  if (other?.aborted) abort();
  other?.addEventListener('abort', abort);
  return [controller.signal, () => clearTimeout(timer)];
}

/**
 * A tab reads its own copy of localStorage, which the other tabs' writes reach as tasks. After a long wait some may
 * still be queued, and a write now would undo them. This lets them run, unless `since` was only a moment ago.
 */
export async function settle(since = -Infinity): Promise<void> {
  // Not for ever: the timers of a tab in the background are always late.
  for (let round = 0; inPage() && round < 3 && performance.now() - since > LONG_WAIT_MS; round++) {
    since = performance.now();
    await pause(25);
  }
}

/** Returns the function to call with each outcome. After a failure, it tries again at growing intervals. */
export function retrying(attempt: () => unknown): (succeeded: boolean) => void {
  let delay = FIRST_DELAY_MS;
  let timer: ReturnType<typeof setTimeout> | undefined;
  return (succeeded) => {
    if (succeeded) delay = FIRST_DELAY_MS;
    else {
      clearTimeout(timer);
      timer = setTimeout(() => void attempt(), delay);
      // In Node, it must not keep the process alive.
      (timer as { unref?(): void }).unref?.();
      delay = Math.min(delay * 2, LONGEST_DELAY_MS);
    }
  };
}
