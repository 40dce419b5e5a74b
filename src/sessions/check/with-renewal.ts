import { hasCode } from '../../base/errors.js';
import { type Milliseconds, TIME_LIMITS, withDeadline } from '../../base/time.js';
import type { Awaitable } from '../../config/hooks.js';
import type { AccessToken } from '../../tokens/access-token.js';
import type { AccessClaims } from '../../tokens/claims.js';
import type { Accepted, Checker, Presented } from '../../tokens/presented.js';
import type { CheckParts } from '../core.js';
import { expired } from '../refusals.js';
import { judgeHolder, judgeInMemory, verifySignature } from './in-memory.js';
import { OPTIONAL_RENEWAL_LIMIT, type Renewals } from './renewals.js';

type Admitted = Accepted<AccessClaims>;

/**
 * The check behind a protected route. It gives the token that the request goes on with: the one that came, or its
 * successor. For a fresh token, or one that it has renewed before, it does no I/O and returns no promise.
 */
export function renewingChecker(core: CheckParts, renewals: Renewals): Checker<AccessClaims> {
  function renewIfDue(token: AccessToken, presented: Presented, timeLeft: Milliseconds): Awaitable<Admitted> {
    const now = core.clock();
    const standing = judgeInMemory(core, token, presented, now);
    judgeHolder(core, token, presented);
    const isOutdated = core.revocations.isOutdated(token);
    if (standing !== 'grace' && !isOutdated && core.revocations.mayHaveForgotten(token))
      return successorOf(token, timeLeft).then((successor) => successor ?? token);
    if (standing === 'fresh' && !isOutdated) return token;

    if (!isOutdated && renewals.isLast(token, now)) return token;
    const successor = renewals.recall(token, now);
    if (successor) return handOver(token, successor);
    return standing === 'grace' || isOutdated
      ? mustRenew(token, timeLeft)
      : mayRenew(token, Math.min(timeLeft, OPTIONAL_RENEWAL_LIMIT));
  }

  async function mustRenew(token: AccessToken, limit: Milliseconds): Promise<Admitted> {
    const successor = await successorOf(token, limit);
    if (!successor) throw expired();
    return successor;
  }

  async function mayRenew(token: AccessToken, limit: Milliseconds): Promise<Admitted> {
    try {
      return (await successorOf(token, limit)) ?? token;
    } catch (error) {
      if (hasCode(error, 'unavailable')) return token;
      throw error;
    }
  }

  async function successorOf(token: AccessToken, limit: Milliseconds): Promise<Admitted | undefined> {
    async function renew(): Promise<AccessToken | undefined> {
      const successor = await renewals.renew(token);
      // The request may have joined a renewal that began before the latest change of roles.
      return successor && core.revocations.isOutdated(successor) ? renewals.renew(token) : successor;
    }
    const successor = await withDeadline(renew(), limit, 'The renewal');
    // Only now: a renewal that this request had given up on would take the token from a client that has no other.
    return successor && handOver(token, successor);
  }

  function handOver(token: AccessToken, { text, claims }: AccessToken): Awaitable<Admitted> {
    const admitted = { text, claims, renewed: true } as const;
    return renewals.retire(token)?.then(() => admitted) ?? admitted;
  }

  return (presented) => {
    const token = core.follower.hasLease() ? core.accessTokens.verify(presented.credential) : undefined;
    if (token) return renewIfDue(token, presented, TIME_LIMITS.request);
    const deadline = performance.now() + TIME_LIMITS.request;
    return verifySignature(core, presented.credential).then((found) =>
      renewIfDue(found, presented, deadline - performance.now()),
    );
  };
}
