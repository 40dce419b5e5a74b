import type { Entry } from './entry.js';
import { JUST_REFRESHED_MS, MOST_REDIRECTS, PROOF_KNOWN_MS } from './limits.js';
import { inPage, ownLocation, routeUrl, type Settings, tokenHeader } from './options.js';
import { isBound, makeProof } from './proof.js';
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
  settings: Settings;
  /** Whether a request gets the token: it goes to one of our origins, and brings no credentials of its own. */
  covers(url: string, hasHeader: (name: string) => boolean): boolean;
  /** Calls `send` with the token's header, and again with a newer token if that one was refused. */
  run<R extends Reply>(send: Send<R>, request: Sending): Promise<R>;
  /** It gives no promise for a token that needs no proof, since some requests must leave at once. */
  prove(token: string, url: string, method: string): Promise<string | undefined> | undefined;
}

/** With `next`, it sends a GET to that address in the request's place. */
export type Send<R> = (headers: Record<string, string>, next?: string) => Promise<R>;

export interface Sending {
  /** Whole, as a proof must name it. */
  url: string;
  /** As it goes out. */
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

export function createExchange(
  settings: Settings,
  session: Session,
  service: Service,
  refresh: Refresh,
): Exchange {
  let refreshedAt = 0;

  function isOurs(url: string): boolean {
    try {
      return settings.origins.includes(resolved(url).origin);
    } catch {
      // The library that was given this URL reports it in its own way.
      return false;
    }
  }
  const isFromUs = ({ url }: Reply): boolean => !url || isOurs(url);

  const prove: Exchange['prove'] = (token, url, method) =>
    isBound(token) ? makeProof(settings, { url, method, seconds: session.serviceTime(), token }) : undefined;

  async function sendWith<R extends Reply>(
    send: Send<R>,
    { access_token }: Entry,
    url: string,
    method = 'GET',
  ): Promise<R> {
    const proof = access_token && prove(access_token, url, method);
    const reply = await send(access_token ? tokenHeader(settings, access_token, proof && (await proof)) : {});
    if (isFromUs(reply)) session.keepRenewal(reply.headers.get(settings.renewalHeader));
    return reply;
  }

  /** By a renewal if it may get one, and by a refresh if that brings nothing. */
  async function replace(stale: Entry): Promise<void> {
    if (session.standing() === 'grace')
      await sendWith((headers) => service('me', { headers }), stale, routeUrl(settings, 'me')).catch(
        () => undefined,
      );
    await refresh(stale);
  }

  async function run<R extends Reply>(
    send: Send<R>,
    { url, method = 'GET', signal, keepalive, isOneShot, isSync }: Sending,
    redirects = 0,
  ): Promise<R> {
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
      const sentAt = performance.now();
      const reply = await sendWith(send, sent, url, method);
      const ignored = reply.headers.get('Token-Ignored');
      const why = ignored ?? reply.headers.get('WWW-Authenticate') ?? '';
      const saysStale = /expired|revoked/.test(why);
      const blamesProof = /dpop_proof/.test(why);
      // No refresh gives the user's password.
      const isRefused = reply.status === 401 && !/insufficient_user/.test(why);
      if (!(isRefused || ignored) || !sent.access_token || !isFromUs(reply)) return reply;

      // A browser takes the old proof along to a redirect's target. An open route ignores a proof only for a read.
      const isMoved = isRead ? reply.redirected && blamesProof : reply.url && /"get"|^invalid_dpop/.test(why);
      if (isMoved && redirects < MOST_REDIRECTS && session.read().session_id === sent.session_id)
        return run(
          (headers, next = reply.url) => send(headers, next),
          { url: reply.url, signal },
          redirects + 1,
        );

      // Another tab or request may have brought the second token before the first was refused, and then it can be
      // just as stale. And a read's second proof can be late, or sent twice. Nothing else earns a third attempt.
      const hadBadLuck = saysStale ? Number(sent.issued_at) < refusedAt : isRead && blamesProof;
      if (attempt > (hadBadLuck ? 2 : 1)) return reply;
      refusedAt = Date.now();

      risksGrace = false;
      // A write may have been done if it was redirected, or if the browser has sent it twice, with one proof.
      const isProofNew = /"(time|key)"/.test(why) && performance.now() - sentAt < PROOF_KNOWN_MS;
      const isUndone = isRefused && !reply.redirected && (isProofNew || !blamesProof);
      const mayRepeat = !isOneShot && (isRead || isUndone);
      // Keeps a listener that calls a route which always answers 401 from going round for ever. By the date, since a refresh mends a jump of that.
      if (Math.abs(Date.now() - refreshedAt) > JUST_REFRESHED_MS || saysStale) {
        const refreshing = unlessAborted(refresh(sent), signal);
        await (mayRepeat ? refreshing : refreshing.catch(() => undefined));
        refreshedAt = Date.now();
      }
      if (!mayRepeat || session.read().session_id !== sent.session_id) return reply;
      sent = await fitEntry();
    }
  }

  return { covers: (url, hasHeader) => isOurs(url) && !hasHeader(settings.header), run, prove, settings };
}

export const resolved = (url: string): URL => new URL(url, inPage() ? document.baseURI : ownLocation()?.href);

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

/** The refresh itself goes on, since other requests may be waiting for it. */
function unlessAborted(work: Promise<void>, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason as Error);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    void work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}
