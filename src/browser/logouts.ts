import type { Entry } from './entry.js';
import { inPage, type Settings, tokenHeader } from './options.js';
import { type Call, post } from './service.js';
import { createSlot } from './slot.js';

/** The logouts that the service has yet to hear of. They outlast the page. */
export interface Logouts {
  /** Resolves after the first attempt, whatever came of it. */
  add(ended: Entry): Promise<void>;
  deliver(): Promise<void>;
  /** A login has replaced the cookie, so a logout that relied on it would now end the wrong session. */
  forgetCookie(): void;
}

/** Stands for the token of a tab that had none in memory, and leaves it to the cookie to name the session. */
const BY_COOKIE = '';
const FIRST_DELAY_MS = 1000;
const LONGEST_DELAY_MS = 60_000;

export function createLogouts(settings: Settings): Logouts {
  // Access tokens: one ends its session however long it has been expired, and soon opens nothing else.
  const slot = createSlot(`${settings.storageKey}:logouts`, (json) =>
    (json as string[]).filter((token) => typeof token === 'string' && /^[\w.-]*$/.test(token)),
  );
  const pending = (): string[] => slot.read() ?? [];
  let delay = FIRST_DELAY_MS;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function forget(token: string): void {
    const rest = pending().filter((other) => other !== token);
    slot.write(rest.length > 0 ? rest : undefined);
  }

  async function tell(token: string, body?: Call['body']): Promise<void> {
    const headers = token === BY_COOKIE ? {} : tokenHeader(settings, token);
    const response = await post(settings, 'invalidate', { body, headers }).catch(() => undefined);
    // After a 401 there is nothing more that this token can do.
    if (response?.status === 204 || response?.status === 401) {
      delay = FIRST_DELAY_MS;
      forget(token);
    } else if (inPage()) {
      clearTimeout(timer);
      timer = setTimeout(() => void deliver(), delay);
      delay = Math.min(delay * 2, LONGEST_DELAY_MS);
    }
  }

  async function deliver(): Promise<void> {
    await Promise.all(pending().map((token) => tell(token)));
  }

  return {
    add({ access_token = BY_COOKIE, refresh_token }) {
      slot.write([...pending(), access_token]);
      // The refresh token is never kept for later, but it still works if the signing key has been revoked.
      return tell(access_token, { refresh_token });
    },
    deliver,
    forgetCookie: () => forget(BY_COOKIE),
  };
}
