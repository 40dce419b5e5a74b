import { hasCode, isUnauthorized } from '../../base/errors.js';
import { SECOND, toSeconds } from '../../base/time.js';
import { actClaimOf, holdingOf, scopeOf } from '../../tokens/access-token.js';
import { parseRefreshToken, type SessionSecret } from '../../tokens/session-secret.js';
import { liveSessionIn } from '../confirm.js';
import type { ServingParts } from './own.js';

type Facts = Record<string, unknown>;

/** What RFC 7662 tells of a token of either kind. It changes nothing, and an outage is thrown. */
export async function introspect(
  core: ServingParts,
  text: string,
  hint?: unknown,
): Promise<Facts & { active: boolean }> {
  // Section 2.1 would have the search go on past the hint. But an API that sends this one may look only at `active`, and
  // would take a refresh token for an access token.
  const refreshToken = hint === 'access_token' ? undefined : parseRefreshToken(text);
  const facts = await (refreshToken ? aboutRefreshToken(core, refreshToken) : aboutAccessToken(core, text));
  // Last, so that no custom claim can stand in for it.
  return { ...facts, active: facts !== undefined };
}

async function aboutAccessToken(core: ServingParts, text: string): Promise<Facts | undefined> {
  try {
    const { claims } = await core.check({ credential: text, anyAudience: true, anyHolder: true });
    // No clock skew: the answer comes from the issuer's own clock.
    if (core.clock() >= claims.exp * SECOND) return undefined;
    const token_type = holdingOf(claims).boundTo === undefined ? 'Bearer' : 'DPoP';
    return { username: claims.name, ...claims, scope: scopeOf(claims), token_type };
  } catch (error) {
    // An API token is good only for a scope, and a caller that looks at `active` names none.
    if (isUnauthorized(error) || hasCode(error, 'insufficient_scope')) return undefined;
    throw error;
  }
}

/** It has no `aud` and no `roles`, so that an API which checks either does not take it for an access token. */
async function aboutRefreshToken(core: ServingParts, token: SessionSecret): Promise<Facts | undefined> {
  core.refuseWrongClock(true);
  const live = liveSessionIn(await core.snapshots.read({ id: token.sessionId }), core.clock());
  if (live?.session.generation !== token.generation) return undefined;
  const { session, profile } = live;
  const { actor } = session.terms;
  if (!core.sessionSecrets.isGenuine(token, session)) return undefined;
  return {
    token_type: 'refresh_token',
    iss: core.accessTokens.issuer,
    sub: session.subject,
    username: profile.name,
    sid: session.id,
    iat: toSeconds(session.refreshedAt),
    exp: toSeconds(session.endsAt),
    ...(session.terms.key !== null && { cnf: { jkt: session.terms.key } }),
    ...(actor && { act: actClaimOf(actor) }),
  };
}
