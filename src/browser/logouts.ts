import type { Entry } from './entry.js';
import { type Settings, tokenHeader } from './options.js';
import type { Service } from './service.js';
import type { Session } from './session.js';
import { createSlot } from './slot.js';
import { retrying } from './timing.js';

/** The logouts that the service has yet to hear of. They outlast the page. */
export interface Logouts {
  /** Resolves after the first attempt, whatever came of it. */
  add(ended: Entry): Promise<void>;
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
  const forget = (token: string): void => save(pending().filter((other) => other !== token));

  async function tell(token: string, body: object = {}): Promise<void> {
    if (token === BY_COOKIE && session.read().session_id) return forget(token);
    const headers = token === BY_COOKIE ? {} : tokenHeader(settings, token);
    const answer = await service('invalidate', { body, headers }).catch(() => undefined);
    // Once the service itself has refused a token, there is nothing more that it can do. A proxy's 401 says nothing.
    const isOver = answer?.status === 204 || /^(token_|invalid_grant)/.test(answer?.said?.error ?? '');
    if (isOver) forget(token);
    attempted(isOver);
  }

  async function deliver(): Promise<void> {
    await Promise.all(pending().map((token) => tell(token)));
  }

  return {
    add({ access_token = BY_COOKIE, refresh_token }) {
      save([...pending(), access_token]);
      // The refresh token is never kept for later, but it still works if the signing key has been revoked.
      return tell(access_token, { refresh_token });
    },
    deliver,
    needCookie: () => pending().includes(BY_COOKIE),
    forgetCookie: () => forget(BY_COOKIE),
  };
}
