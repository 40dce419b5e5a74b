import type { Client } from '../../../browser/index.js';

const RETRY_MS = 2000;

/**
 * Hears from the service when the session ends or changes, and then asks again: that request is refused, and the
 * client signs out, or it brings the new claims. `EventSource` cannot send a token, so this reads the stream itself.
 */
export function listenForEnd(auth: Client): void {
  let listening: { sid: string; abort: AbortController } | undefined;

  async function listen(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const said = await auth
        .fetch('/demo/events', { signal })
        .then((response) => response.text())
        .catch(() => '');
      if (!/^data: (revoked|expired|changed)$/m.test(said))
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  function update(): void {
    // A browser has only six connections to a host, for all its tabs.
    const sid = document.hidden ? undefined : auth.user?.sid;
    if (sid === listening?.sid) return;
    listening?.abort.abort();
    listening = sid === undefined ? undefined : { sid, abort: new AbortController() };
    if (listening) void listen(listening.abort.signal);
  }
  auth.onChange(update);
  document.addEventListener('visibilitychange', update);
  update();
}
