import { inPage, type Settings, tokenHeader } from './options.js';
import type { Service } from './service.js';
import type { Session } from './session.js';
import { createSlot } from './slot.js';
import { retrying } from './timing.js';
import { claimsOf } from './token.js';

/** The logouts that the service has yet to hear of. They outlast the page. */
export interface Logouts {
  /** Signs out. Resolves after the first attempt to tell the service, whatever came of it. */
  logOut(this: void): Promise<void>;
  /** Logs out again, if the browser was killed before it had saved the last logout. */
  restore(): Promise<void>;
  deliver(): Promise<void>;
  /** Whether one has only the cookie to go by, which the next login replaces. */
  needCookie(): boolean;
  forgetCookie(): void;
}

/** Stands for the token of a tab that had none in memory, and leaves it to the cookie to name the session. */
const BY_COOKIE = '';

export function createLogouts(settings: Settings, session: Session, service: Service): Logouts {
  // Access tokens: one ends its session however long it has been expired, and soon opens nothing else.
  const slot = createSlot(settings, ':logouts', (json) =>
    (json as string[]).filter((token) => typeof token === 'string' && /^[\w.-]*$/.test(token)),
  );
  const pending = (): string[] => slot.read() ?? [];
  const attempted = retrying(deliver);

  function save(tokens: string[]): void {
    const value = tokens.length > 0 ? tokens : undefined;
    if (!slot.write(value)) slot.hold(value);
  }

  /** localStorage reaches the disk only after some seconds, and the name of a cache at once. Plain HTTP has no caches. */
  async function note(verb: 'open' | 'has' | 'delete', sid?: string | null): Promise<unknown> {
    try {
      return sid && inPage() && (await caches[verb](settings.storageKey + sid));
    } catch {
      return undefined;
    }
  }

  const forget = (token: string): void => save(pending().filter((other) => other !== token));

  async function tell(token: string, body: object = {}): Promise<void> {
    if (token === BY_COOKIE && session.read().session_id) return forget(token);
    const headers = token === BY_COOKIE ? {} : tokenHeader(settings, token);
    const answer = await service('invalidate', { body, headers }).catch(() => undefined);
    // Once the service itself has refused a token, there is nothing more that it can do. A proxy's 401 says nothing.
    const isOver = answer?.status === 204 || /^(token_|invalid_grant)/.test(answer?.said?.error ?? '');
    if (isOver) {
      forget(token);
      void note('delete', claimsOf(token)?.sid ?? session.read().ended);
    }
    attempted(isOver);
  }

  async function deliver(): Promise<void> {
    await Promise.all(pending().map((token) => tell(token)));
  }

  async function logOut(): Promise<void> {
    const { session_id, access_token = BY_COOKIE, refresh_token } = session.read();
    if (session_id === null) return;
    session.signOut();
    save([...pending(), access_token]);
    void note('open', session_id);
    // The refresh token is never kept for later, but it still works if the signing key has been revoked.
    await tell(access_token, { refresh_token });
  }

  return {
    logOut,
    async restore() {
      const { session_id } = session.read();
      if ((await note('has', session_id)) && session.read().session_id === session_id) void logOut();
    },
    deliver,
    needCookie: () => pending().includes(BY_COOKIE),
    forgetCookie: () => forget(BY_COOKIE),
  };
}
