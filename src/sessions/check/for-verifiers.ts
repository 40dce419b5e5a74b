import { RetokenError } from '../../base/errors.js';
import { type AnswerOf, type RequestOf, type Terms, TOKEN_REFUSALS } from '../../revocation/feed/protocol.js';
import { statesOfSessions } from '../../store/tables/session-changes.js';
import { type AccessToken, serialOfClaims } from '../../tokens/access-token.js';
import { idOfSharedKey } from '../../tokens/keyring.js';
import type { Core } from '../core.js';
import { usualTokenLife } from '../rules.js';
import { judgeInMemory, verifySignature } from './in-memory.js';
import type { Renewals } from './renewals.js';
import { checkAndRenew } from './with-renewal.js';
import { checkWithoutRenewal } from './without-renewal.js';

type Parts = Parameters<typeof checkWithoutRenewal>[0] & Pick<Core, 'store'> & { renewals: Renewals };

/* What the service decides for a verifier. `at-service.ts` is the side that asks. */

export function termsOf({ settings, accessTokens }: Pick<Core, 'settings' | 'accessTokens'>): Terms {
  return {
    issuer: accessTokens.issuer,
    audience: settings.audience,
    signing_key_id: settings.signingKey ? idOfSharedKey(settings.signingKey) : null,
    token_life: usualTokenLife(settings),
    renew_within: settings.renewWithin,
    grace: settings.grace,
    clock_skew: settings.clockSkew,
    stale_limit: settings.staleLimit,
    retires: settings.retireAfter !== undefined,
  };
}

export function renewFor(core: Parts, request: RequestOf<'renew'>): Promise<AnswerOf<'renew'>> {
  return withToken(core, request, async (token) => {
    judgeInMemory(core, token, 'any', core.clock());
    const known = core.revocations.isOutdated(token) ? undefined : core.renewals.recall(token, core.clock());
    const successor = known ?? (await core.renewals.renew(token));
    return successor ? { successor: successor.text } : { last: core.renewals.isLast(token, core.clock()) };
  });
}

export function retireFor(core: Parts, request: RequestOf<'retire'>): Promise<AnswerOf<'retire'>> {
  return withToken(core, request, async (token) => {
    judgeInMemory(core, token, 'any', core.clock());
    await core.renewals.retire(token);
    return {};
  });
}

export function checkFor(
  core: Parts,
  request: RequestOf<'check'>,
): Promise<Omit<AnswerOf<'check'>, 'terms'>> {
  const { audiences = [core.settings.audience] } = request;
  return withToken(core, request, async ({ text }) => {
    if (!request.renew) {
      const claims = await checkWithoutRenewal(core, text, { audiences });
      return { claims, serial: serialOfClaims(claims) };
    }
    const admitted = await checkAndRenew(core, core.renewals, text, audiences);
    const { claims } = admitted;
    return { claims, serial: serialOfClaims(claims), successor: admitted.renewed && admitted.text };
  });
}

export async function sessionsFor(
  core: Parts,
  { ids }: RequestOf<'sessions'>,
): Promise<AnswerOf<'sessions'>> {
  const states = await core.store.read((db) => statesOfSessions(db, ids));
  return {
    sessions: states.map(({ id, endsAt, outdatedSerial }) => ({
      id,
      ends_at: endsAt,
      outdated_serial: outdatedSerial,
    })),
  };
}

async function withToken<Answer>(
  core: Parts,
  request: { token: string; outdated?: boolean },
  decide: (token: AccessToken) => Promise<Answer>,
): Promise<Answer | AnswerOf<'retire'>> {
  try {
    const token = await verifySignature(core, request.token);
    // The verifier may have heard of the change from another process.
    if (request.outdated && !core.revocations.isOutdated(token)) await core.follower.sync();
    return await decide(token);
  } catch (error) {
    const code = TOKEN_REFUSALS.find((refusal) => error instanceof RetokenError && error.code === refusal);
    if (!code) throw error;
    return { refusal: { error: code, error_description: (error as RetokenError).message } };
  }
}
