import { hasCode, isUnauthorized, RetokenError } from '../../base/errors.js';
import { asHolder, type Origin } from '../../changes/commit.js';
import { findSession } from '../../store/tables/sessions.js';
import { type AccessClaims, decodeToken } from '../../tokens/claims.js';
import { parseRefreshToken } from '../../tokens/session-secret.js';
import type { Core } from '../core.js';
import { invalidGrant, refuseIfImpersonated, revoked } from '../refusals.js';
import { rightsOf } from '../rules.js';
import { endSessions } from './end.js';
import { revokeOthers, revokeSubject, sessionIdOfToken } from './revoke.js';

/** The tokens of a logout, by where they came. Each kind counts only in its own place. */
export interface LogoutTokens {
  refreshToken?: string;
  accessToken?: string;
  cookie?: string;
}

/** The session that a logout is for. `undefined` if it has no token at all. */
export async function sessionToLogOut(core: Core, tokens: LogoutTokens): Promise<string | undefined> {
  const { refreshToken, accessToken, cookie } = tokens;
  // The access token goes before the cookie: a logout that was held back offline must not end a later login.
  if (refreshToken === undefined && accessToken !== undefined)
    return byAccessToken(core, accessToken, cookie);

  const token = refreshToken ?? cookie;
  if (token === undefined) return undefined;
  if (!parseRefreshToken(token)) throw invalidGrant();
  return sessionIdOfToken(core, token);
}

export async function logOut(core: Core, id: string, origin: Origin): Promise<void> {
  await core.commit(asHolder(origin), (change) => endSessions(change, [{ id }], 'logged out'));
}

type Caller = Pick<AccessClaims, 'sub' | 'sid' | 'jti'>;

/** Ends all of the caller's sessions, but none of their API tokens. */
export async function logOutEverywhere(core: Core, caller: Caller, origin: Origin): Promise<void> {
  const { sub, sid } = caller;
  refuseIfImpersonated(caller);
  await core.commit(origin, (change) => revokeSubject(change, sub, 'logged out everywhere', sid), {
    line: `end ${sub}`,
  });
}

/** The same, but the caller's own session lives on. */
export async function logOutOthers(core: Core, caller: Caller, origin: Origin): Promise<void> {
  const { sub, sid } = caller;
  refuseIfImpersonated(caller);
  await core.commit(
    origin,
    (change) => revokeOthers(change, sub, sid, 'logged out from another device', revoked),
    {
      line: `end ${sub}`,
    },
  );
}

/** Ends one session from the user's list of devices. */
export async function endOwnSession(core: Core, caller: Caller, id: string, origin: Origin): Promise<void> {
  const isSame = id === caller.sid;
  if (!isSame) refuseIfImpersonated(caller);
  await core.commit(isSame ? asHolder(origin) : origin, async (change) => {
    const session = await findSession(change.db, id);
    if (session?.subject !== caller.sub || !rightsOf(session.terms).isDevice)
      throw new RetokenError('not_found', 'You have no session with that id.');
    await endSessions(change, [session], 'ended by its user');
  });
}

/** A login is the last chance for a logout that has only the cookie to go by. A bad cookie does not fail the login. */
export async function logOutReplaced(
  core: Core,
  cookie: string | undefined,
  replacedBy: string,
  origin: Origin,
): Promise<void> {
  try {
    const id = await sessionToLogOut(core, { cookie });
    if (id !== undefined && id !== replacedBy) await logOut(core, id, origin);
  } catch (error) {
    if (!hasCode(error, 'invalid_grant')) throw error;
  }
}

async function byAccessToken(core: Core, token: string, cookie = ''): Promise<string> {
  const { sid } = decodeToken(token).claims;
  try {
    return await sessionIdOfToken(core, token);
  } catch (error) {
    // A token whose key is revoked or gone proves nothing. It still says which session is meant, and the cookie
    // can prove that one.
    if (!isUnauthorized(error) || sid === undefined || parseRefreshToken(cookie)?.sessionId !== sid)
      throw error;
    return sessionIdOfToken(core, cookie);
  }
}
