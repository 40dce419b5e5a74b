import { inPage, type Settings, tokenHeader } from './options.js';
import type { Refresh } from './refresh.js';
import type { Session } from './session.js';

/** As much of a response as the client needs. A `Response` is one. */
export interface Reply {
  status: number;
  /** Where it came from, after any redirects. Empty if that is not known. */
  url: string;
  headers: { get(name: string): string | null | undefined };
}

/** The life of one request, whichever library sends it. */
export interface Exchange {
  /** Whether a request gets the token: it goes to one of our origins, and brings no credentials of its own. */
  covers(url: string, hasHeader: (name: string) => boolean): boolean;
  /** Calls `send` with the token's header, and once more after a 401. */
  run<R extends Reply>(
    send: (headers: Record<string, string>) => Promise<R>,
    signal?: AbortSignal,
  ): Promise<R>;
}

/** Where a client keeps its exchange, for the adapters. */
export const EXCHANGE = Symbol.for('retoken.exchange');

export const exchangeOf = (client: object): Exchange => (client as { [EXCHANGE]: Exchange })[EXCHANGE];

/** A 401 this soon after a refresh is the route's doing, unless it says otherwise. */
const JUST_REFRESHED_MS = 5000;

export function createExchange(settings: Settings, session: Session, refresh: Refresh): Exchange {
  let refreshedAt = -Infinity;

  function isOurs(url: string): boolean {
    try {
      return settings.origins.includes(new URL(url, inPage() ? document.baseURI : undefined).origin);
    } catch {
      // The library that was given this URL reports it in its own way.
      return false;
    }
  }
  const isFromUs = ({ url }: Reply): boolean => !url || isOurs(url);

  /** Keeps a listener that calls a route which always answers 401 from going round for ever. */
  function mayRefreshHelp({ headers }: Reply): boolean {
    return (
      performance.now() - refreshedAt > JUST_REFRESHED_MS ||
      /expired|revoked/.test(headers.get('WWW-Authenticate') ?? '')
    );
  }

  return {
    covers: (url, hasHeader) => isOurs(url) && !hasHeader(settings.header),

    async run(send, signal) {
      async function sendWith(token: string | undefined) {
        const reply = await send(token ? tokenHeader(settings, token) : {});
        if (isFromUs(reply)) session.keepRenewal(reply.headers.get(settings.renewalHeader));
        return reply;
      }

      let sent = session.read();
      if (!sent.access_token && sent.session_id !== null) {
        await unlessAborted(refresh(sent), signal);
        sent = session.read();
      }

      // Sent however old it is: only the service knows whether it is still in grace.
      const reply = await sendWith(sent.access_token);
      if (reply.status !== 401 || !sent.access_token || !isFromUs(reply)) return reply;

      if (mayRefreshHelp(reply)) {
        await unlessAborted(refresh(sent), signal);
        refreshedAt = performance.now();
      }
      // What one user asked for is never repeated in the name of the next.
      const { session_id, access_token } = session.read();
      return session_id === sent.session_id ? sendWith(access_token) : reply;
    },
  };
}

/** The refresh itself goes on, since other requests may be waiting for it. */
function unlessAborted(work: Promise<void>, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason as Error);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    void work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}
