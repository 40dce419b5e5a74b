import type { Entry } from './entry.js';
import { inPage, ownLocation, type Settings, tokenHeader } from './options.js';
import type { Refresh } from './refresh.js';
import type { Service } from './service.js';
import type { Session } from './session.js';

/** As much of a response as the client needs. A `Response` is one. */
export interface Reply {
  status: number;
  /** Where it came from, after any redirects. Empty if that is not known. */
  url: string;
  redirected: boolean;
  headers: { get(name: string): string | null | undefined };
}

/** The life of one request, whichever library sends it. */
export interface Exchange {
  /** Whether a request gets the token: it goes to one of our origins, and brings no credentials of its own. */
  covers(url: string, hasHeader: (name: string) => boolean): boolean;
  /** Calls `send` with the token's header, and again with a newer token if that one was refused. */
  run<R extends Reply>(send: (headers: Record<string, string>) => Promise<R>, request: Sending): Promise<R>;
}

export interface Sending {
  method?: string;
  signal?: AbortSignal;
  /** The page may be about to close. */
  keepalive?: boolean;
  /** Its body can be read only once. */
  isOneShot?: boolean;
  /** It must be sent before `run` returns. */
  isSync?: boolean;
}

/** Where a client keeps its exchange, for the adapters. */
export const EXCHANGE = Symbol.for('retoken.exchange');

export const exchangeOf = (client: object): Exchange => (client as { [EXCHANGE]: Exchange })[EXCHANGE];

/** A 401 this soon after a refresh is the route's doing, unless it says otherwise. */
const JUST_REFRESHED_MS = 5000;

export function createExchange(
  settings: Settings,
  session: Session,
  service: Service,
  refresh: Refresh,
): Exchange {
  let refreshedAt = -Infinity;

  function isOurs(url: string): boolean {
    try {
      return settings.origins.includes(resolved(url).origin);
    } catch {
      // The library that was given this URL reports it in its own way.
      return false;
    }
  }
  const isFromUs = ({ url }: Reply): boolean => !url || isOurs(url);

  /** Keeps a listener that calls a route which always answers 401 from going round for ever. */
  function mayRefreshHelp(reply: Reply): boolean {
    return performance.now() - refreshedAt > JUST_REFRESHED_MS || saysStale(reply);
  }

  async function sendWith<R extends Reply>(
    send: (headers: Record<string, string>) => Promise<R>,
    { access_token }: Entry,
  ): Promise<R> {
    const reply = await send(access_token ? tokenHeader(settings, access_token) : {});
    if (isFromUs(reply)) session.keepRenewal(reply.headers.get(settings.renewalHeader));
    return reply;
  }

  /** By a renewal if it may get one, and by a refresh if that brings nothing. */
  async function replace(stale: Entry): Promise<void> {
    if (session.standing() === 'grace')
      await sendWith((headers) => service('me', { headers }), stale).catch(() => undefined);
    await refresh(stale);
  }

  return {
    covers: (url, hasHeader) => isOurs(url) && !hasHeader(settings.header),

    async run(send, { method = 'GET', signal, keepalive, isOneShot, isSync }) {
      const isRead = /^(GET|HEAD)$/i.test(method);
      // An open route would serve a bad token as a guest. Only a read can be repeated then, so only a read risks grace,
      // and a request that might never be sent if it waited.
      let risksGrace = isRead || !!keepalive;
      const isFit = (standing = session.standing()): boolean =>
        standing === 'good' || (standing === 'grace' && risksGrace);

      async function fitEntry(): Promise<Entry> {
        let entry = session.read();
        // Twice, because a token that was waiting while the tab was frozen is stale too.
        for (let round = 0; round < 2 && entry.session_id !== null && !isFit(); round++) {
          await unlessAborted(replace(entry), signal);
          // What one user asked for is never sent in the name of the next.
          if (entry.access_token && entry.session_id !== session.read().session_id) break;
          entry = session.read();
        }
        return entry;
      }

      let sent = isSync || isFit() ? session.read() : await fitEntry();
      for (let attempt = 1, refusedAt = 0; ; attempt++) {
        const reply = await sendWith(send, sent);
        // No refresh gives the user's password.
        const isRefused = reply.status === 401 && !/insufficient_user/.test(challengeIn(reply));
        if (!(isRefused || isIgnored(reply)) || !sent.access_token || !isFromUs(reply)) return reply;

        // Another tab or request may have brought the second token before the first was refused, and then it can be
        // just as stale. Nothing else earns a third attempt.
        const wasStaleToo = attempt === 2 && Number(sent.issued_at) < refusedAt && saysStale(reply);
        if (attempt > 1 && !wasStaleToo) return reply;
        refusedAt = Date.now();

        risksGrace = false;
        // A write that was redirected may have been done, and only the next address have refused.
        const mayRepeat = !isOneShot && (isRead || (isRefused && !reply.redirected));
        if (mayRefreshHelp(reply)) {
          const refreshing = unlessAborted(refresh(sent), signal);
          await (mayRepeat ? refreshing : refreshing.catch(() => undefined));
          refreshedAt = performance.now();
        }
        if (!mayRepeat || session.read().session_id !== sent.session_id) return reply;
        sent = await fitEntry();
      }
    },
  };
}

const resolved = (url: string): URL => new URL(url, inPage() ? document.baseURI : ownLocation()?.href);

/** Where the answer to an XMLHttpRequest for `asked` came from. It does not say whether it was redirected. */
export function sourceOf(asked: string, url = ''): Pick<Reply, 'url' | 'redirected'> {
  const placeOf = ({ origin, pathname, search }: URL): string => origin + pathname + search;
  try {
    return { url, redirected: !!url && placeOf(resolved(url)) !== placeOf(resolved(asked)) };
  } catch {
    // A test's mock adapter gives a bare path, and outside a page that has no base.
    return { url, redirected: false };
  }
}

const challengeIn = ({ headers }: Reply): string => headers.get('WWW-Authenticate') ?? '';
const isIgnored = ({ headers }: Reply): boolean => !!headers.get('Token-Ignored');
const saysStale = (reply: Reply): boolean => isIgnored(reply) || /expired|revoked/.test(challengeIn(reply));

/** The refresh itself goes on, since other requests may be waiting for it. */
function unlessAborted(work: Promise<void>, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason as Error);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    void work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}
