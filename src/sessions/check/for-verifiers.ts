import { RetokenError } from '../../base/errors.js';
import { type AnswerOf, type RequestOf, type Terms, TOKEN_REFUSALS } from '../../revocation/feed/protocol.js';
import { statesOfSessions } from '../../store/tables/session-changes.js';
import { type AccessToken, serialOfClaims } from '../../tokens/access-token.js';
import { damagedApiToken } from '../../tokens/api-scope.js';
import { idOfSharedKey } from '../../tokens/keyring.js';
import { parseSecret } from '../../tokens/session-secret.js';
import type { Core } from '../core.js';
import { usualTokenLife } from '../rules.js';
import { judgeInMemory, verifySignature } from './in-memory.js';
import type { ServingParts } from './own.js';

/* What the service decides for a verifier. `at-service.ts` is the side that asks. */

export function termsOf({ settings, accessTokens }: Core): Terms {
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
    ...(settings.dpop !== 'off' && { dpop: settings.dpop }),
  };
}

export function renewFor(core: ServingParts, request: RequestOf<'renew'>): Promise<AnswerOf<'renew'>> {
  return orRefusal(async () => {
    const token = await tokenOf(core, request);
    judgeInMemory(core, token, { anyAudience: true }, core.clock());
    const known = core.revocations.isOutdated(token) ? undefined : core.renewals.recall(token, core.clock());
    const successor = known ?? (await core.renewals.renew(token));
    return successor ? { successor: successor.text } : { last: core.renewals.isLast(token, core.clock()) };
  });
}

export function retireFor(core: ServingParts, request: RequestOf<'retire'>): Promise<AnswerOf<'retire'>> {
  return orRefusal(async () => {
    const token = await tokenOf(core, request);
    judgeInMemory(core, token, { anyAudience: true }, core.clock());
    await core.renewals.retire(token);
    return {};
  });
}

export function checkFor(
  core: ServingParts,
  request: RequestOf<'check'>,
): Promise<Omit<AnswerOf<'check'>, 'terms'>> {
  const { token: credential, audiences, renew, checks_proof: anyHolder } = request;
  return orRefusal(async () => {
    if (request.checks_scope) return claimsOfApiToken(core, request);
    // This also refuses an API token, for a verifier that would not look at its scopes.
    await tokenOf(core, request);
    const { text, claims, renewed } = await core.check({ credential, audiences, renew, anyHolder });
    return { claims, serial: serialOfClaims(claims), successor: renewed && text };
  });
}

async function claimsOfApiToken(core: ServingParts, { token: credential, outdated }: RequestOf<'check'>) {
  if (outdated) await core.follower.sync();
  if (!parseSecret(credential, 'api')) throw damagedApiToken();
  return { claims: (await core.check({ credential, anyScope: true, anyAudience: true })).claims };
}

/** The token that this process holds for the cookie, so that verifiers cost the database nothing more. */
export function tokenOfCookieFor(
  core: ServingParts,
  { cookie: credential, device_cookie: deviceCookie, behind }: RequestOf<'cookie'>,
): Promise<Omit<AnswerOf<'cookie'>, 'terms'>> {
  return orRefusal(async () => {
    // The verifier may have heard of the change from another process.
    if (behind) await core.follower.sync();
    return {
      token: (await core.check({ credential, deviceCookie, place: 'cookie', anyAudience: true })).text,
    };
  });
}

export async function sessionsFor(
  core: ServingParts,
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

async function tokenOf(core: Core, request: { token: string; outdated?: boolean }): Promise<AccessToken> {
  const token = await verifySignature(core, request.token);
  // The verifier may have heard of the change from another process.
  if (request.outdated && !core.revocations.isOutdated(token)) await core.follower.sync();
  return token;
}

async function orRefusal<Answer>(decide: () => Promise<Answer>): Promise<Answer | AnswerOf<'retire'>> {
  try {
    return await decide();
  } catch (error) {
    const code = TOKEN_REFUSALS.find((refusal) => error instanceof RetokenError && error.code === refusal);
    if (!code) throw error;
    const { message, retryAfter } = error as RetokenError;
    return {
      refusal: { error: code, error_description: message, ...(retryAfter && { retry_after: retryAfter }) },
    };
  }
}
