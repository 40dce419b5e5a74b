import { type ErrorCode, hasCode, isUnauthorized, RetokenError } from '../../base/errors.js';
import { type Milliseconds, SECOND, TIME_LIMITS, withDeadline } from '../../base/time.js';
import type { AccessToken } from '../../tokens/access-token.js';
import { damagedApiToken } from '../../tokens/api-scope.js';
import type { AccessClaims } from '../../tokens/claims.js';
import { currentDeviceCookie, type SentSecret } from '../../tokens/device-cookie.js';
import type { Checker, Presented } from '../../tokens/presented.js';
import { parseSecret } from '../../tokens/session-secret.js';
import { createTokenCache, detached } from '../../tokens/token-cache.js';
import type { CheckParts } from '../core.js';
import { refusedCookie, refusedSecret } from '../refusals.js';
import { judgeInMemory } from './in-memory.js';
import { isInForce, oneAtATime, OPTIONAL_RENEWAL_LIMIT } from './renewals.js';

/**
 * Gets a session's access token for its secret, from the database or from the service, or throws. With `isBehind`, this process
 * has heard that the token which it got last time no longer counts.
 */
export type Exchange = (secret: SentSecret, isBehind: boolean) => Promise<AccessToken>;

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

/** The kinds of session whose secret a request shows to the guard. */
type HeldKind = 'cookie' | 'api';

/** What is no secret of that kind at all costs no query. */
export function secretIn(
  kind: HeldKind,
  { credential, deviceCookie }: Presented,
  now: Milliseconds,
): SentSecret {
  const secret = parseSecret(credential, kind);
  if (!secret) throw kind === 'api' ? damagedApiToken() : refusedCookie('token_malformed');
  return { ...secret, device: currentDeviceCookie(deviceCookie, now) };
}

const joined = (cookie: string, device: string | undefined): string =>
  device ? `${cookie};${device}` : cookie;
const keyOf = ({ text, device }: SentSecret): string => joined(text, device?.text);

/**
 * The checker of session cookies, or of API tokens. It holds an access token for each, and another with each device cookie, and judges
 * that as it would one that a client had sent. While the token is fresh, it does no I/O and returns no promise.
 */
export function heldTokenChecker(
  core: CheckParts,
  kind: HeldKind,
  exchange: Exchange,
): Checker<AccessClaims> {
  const held = createTokenCache<Held>(
    core.settings.tokenCache,
    ({ token, until }) => core.clock() < Math.min(token.exp * SECOND, until),
  );
  // Apart from the others, so that forged ones push out no good one.
  const refusals = createTokenCache<Refusal>(REFUSALS.kept);

  /** A token may be revoked by itself, or with its key, while its session lives. So only the database refuses the secret. */
  const isUsable = (token: AccessToken, now: Milliseconds): boolean =>
    now < token.exp * SECOND &&
    now <= token.key.verifiesUntil &&
    isInForce(core, token, now) &&
    !core.revocations.mayHaveForgotten(token);

  const obtain = oneAtATime(keyOf, async (secret) => {
    const key = detached(keyOf(secret));
    const earlier = held.get(key)?.token;
    try {
      const token = await exchange(secret, !!earlier && !isInForce(core, earlier, core.clock()));
      held.set(key, { token, until: secret.device?.expiresAt ?? Infinity }, token.text.length);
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

  function refuseIfKnownDead(secret: SentSecret, token: AccessToken | undefined): void {
    if (core.revocations.fateOf(secret.sessionId, token ?? NEWEST) === 'revoked')
      throw refusedSecret(kind, 'token_revoked');
    const refusal = refusals.get(keyOf(secret));
    if (refusal && core.clock() < refusal.until) throw new RetokenError(refusal.code, refusal.message);
  }

  async function obtainCurrent(secret: SentSecret): Promise<AccessToken> {
    const token = await obtain(secret);
    // The request may have joined an exchange that began before the latest change.
    return isInForce(core, token, core.clock()) ? token : obtain(secret);
  }

  async function checkAfterWaiting(presented: Presented): Promise<AccessToken> {
    const secret = secretIn(kind, presented, core.clock());
    const deadline = performance.now() + TIME_LIMITS.request;
    await core.follower.catchUp();
    const known = held.get(keyOf(secret))?.token;
    refuseIfKnownDead(secret, known);
    const usable = known && isUsable(known, core.clock()) ? known : undefined;
    if (usable && judgeInMemory(core, usable, presented, core.clock()) === 'fresh') return usable;

    const limit = Math.min(deadline - performance.now(), usable ? OPTIONAL_RENEWAL_LIMIT : Infinity);
    const token = await withDeadline(obtainCurrent(secret), limit, 'The look-up of the session').catch(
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
