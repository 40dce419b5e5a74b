import { type ErrorCode, hasCode, isUnauthorized, RetokenError } from '../../base/errors.js';
import { type Milliseconds, SECOND, TIME_LIMITS, withDeadline } from '../../base/time.js';
import type { AccessToken } from '../../tokens/access-token.js';
import type { AccessClaims } from '../../tokens/claims.js';
import { currentDeviceCookie, type SentCookies } from '../../tokens/device-cookie.js';
import type { Checker, Presented } from '../../tokens/presented.js';
import { parseSecret } from '../../tokens/session-secret.js';
import { createTokenCache, detached } from '../../tokens/token-cache.js';
import type { CheckParts } from '../core.js';
import { refusedCookie } from '../refusals.js';
import { judgeInMemory } from './in-memory.js';
import { isInForce, oneAtATime, OPTIONAL_RENEWAL_LIMIT } from './renewals.js';

/**
 * Gets a session's access token for its secret, from the database or from the service, or throws. With `isBehind`, this process
 * has heard that the token which it got last time no longer counts.
 */
export type Exchange = (cookies: SentCookies, isBehind: boolean) => Promise<AccessToken>;

interface Held {
  token: AccessToken;
  /** The expiry of the device cookie that it was given for. */
  until: Milliseconds;
}

interface Refusal {
  code: ErrorCode;
  message: string;
  until: Milliseconds;
}

const REFUSALS = { kept: 10_000, life: 30 * SECOND };
const NEWEST = { epoch: Infinity, serial: Infinity };

/** What is no cookie of ours at all costs no query. */
export function cookiesIn({ credential, deviceCookie }: Presented, now: Milliseconds): SentCookies {
  const secret = parseSecret(credential, 'cookie');
  if (!secret) throw refusedCookie('token_malformed');
  return { ...secret, device: currentDeviceCookie(deviceCookie, secret.sessionId, now) };
}

const joined = (cookie: string, device: string | undefined): string =>
  device ? `${cookie};${device}` : cookie;
const keyOf = ({ text, device }: SentCookies): string => joined(text, device?.text);

/**
 * The checker of session cookies. It holds an access token for each, and another with each device cookie, and judges that as it
 * would one that a client had sent. While the token is fresh, it does no I/O and returns no promise.
 */
export function heldTokenChecker(core: CheckParts, exchange: Exchange): Checker<AccessClaims> {
  const held = createTokenCache<Held>(
    core.settings.tokenCache,
    ({ token, until }) => core.clock() < Math.min(token.exp * SECOND, until),
  );
  // Apart from the others, so that forged cookies push out no good one.
  const refusals = createTokenCache<Refusal>(REFUSALS.kept);

  /** A token may be revoked by itself, or with its key, while its session lives. So only the database refuses the cookie. */
  const isUsable = (token: AccessToken, now: Milliseconds): boolean =>
    now < token.exp * SECOND &&
    now <= token.key.verifiesUntil &&
    isInForce(core, token, now) &&
    !core.revocations.mayHaveForgotten(token);

  const obtain = oneAtATime(keyOf, async (cookies) => {
    const key = detached(keyOf(cookies));
    const earlier = held.get(key)?.token;
    try {
      const token = await exchange(cookies, !!earlier && !isInForce(core, earlier, core.clock()));
      held.set(key, { token, until: cookies.device?.expiresAt ?? Infinity }, token.text.length);
      return token;
    } catch (error) {
      if (isUnauthorized(error)) remember(key, error as RetokenError);
      throw error;
    }
  });

  function remember(key: string, { code, message, retryAfter }: RetokenError): void {
    held.delete(key);
    if (!retryAfter) refusals.set(key, { code, message, until: core.clock() + REFUSALS.life }, 0);
  }

  function refuseIfKnownDead(cookies: SentCookies, token: AccessToken | undefined): void {
    if (core.revocations.fateOf(cookies.sessionId, token ?? NEWEST) === 'revoked')
      throw refusedCookie('token_revoked');
    const refusal = refusals.get(keyOf(cookies));
    if (refusal && core.clock() < refusal.until) throw new RetokenError(refusal.code, refusal.message);
  }

  async function obtainCurrent(cookies: SentCookies): Promise<AccessToken> {
    const token = await obtain(cookies);
    // The request may have joined an exchange that began before the latest change.
    return isInForce(core, token, core.clock()) ? token : obtain(cookies);
  }

  async function checkAfterWaiting(presented: Presented): Promise<AccessToken> {
    const cookies = cookiesIn(presented, core.clock());
    const deadline = performance.now() + TIME_LIMITS.request;
    await core.follower.catchUp();
    const known = held.get(keyOf(cookies))?.token;
    refuseIfKnownDead(cookies, known);
    const usable = known && isUsable(known, core.clock()) ? known : undefined;
    if (usable && judgeInMemory(core, usable, presented, core.clock()) === 'fresh') return usable;

    const limit = Math.min(deadline - performance.now(), usable ? OPTIONAL_RENEWAL_LIMIT : Infinity);
    const token = await withDeadline(obtainCurrent(cookies), limit, 'The look-up of the session').catch(
      (error: unknown) => {
        if (usable && hasCode(error, 'unavailable')) return usable;
        throw error;
      },
    );
    judgeInMemory(core, token, presented, core.clock());
    return token;
  }

  return (presented) => {
    const { credential, deviceCookie } = presented;
    const found = core.follower.hasLease() ? held.get(joined(credential, deviceCookie)) : undefined;
    const now = core.clock();
    const token = found && now < found.until ? found.token : undefined;
    const isFresh = token && isUsable(token, now) && judgeInMemory(core, token, presented, now) === 'fresh';
    return isFresh ? token : checkAfterWaiting(presented);
  };
}
