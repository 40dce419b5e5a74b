import { RetokenError } from '../../base/errors.js';
import { type Milliseconds, type Seconds, toSeconds } from '../../base/time.js';
import type { Profile, Session } from '../../store/tables/session-row.js';
import { type AccessToken, TokenTooLarge } from '../../tokens/access-token.js';
import { unsignedToken } from '../../tokens/signing.js';
import type { Core } from '../core.js';
import { afterIssuing, endOfSliding, rightsOf } from '../rules.js';

/** What a login or a refresh gives. */
export interface Pair {
  access_token: string;
  /** `DPoP` if the session is bound to a key. */
  token_type: 'Bearer' | 'DPoP';
  expires_in: Seconds;
  refresh_token: string;
  session_id: string;
  /** For how long after it has expired the access token can still be renewed. */
  grace: Seconds;
  /** For how long this pair's access tokens are renewed. After that it takes a refresh. */
  renewable_for: Seconds;
  /** Only with `RETIRE_AFTER`: from this long before its expiry, a request may renew the access token and so retire it. */
  retires_within?: Seconds;
  /** Only for a session that should end with the browser. */
  remember?: false;
}

export interface Issued {
  /** The session as it must now be saved. */
  session: Session;
  token: AccessToken;
}

/** Signs the session's next access token. Call it before the session is saved, so that a failure uses nothing up. */
export function issueAccessToken(core: Core, before: Session, profile: Profile, now: Milliseconds): Issued {
  const { session, exp } = afterIssuing(before, now, core.settings);
  if (session.profile) session.profile = profile;
  const { accessTokens, sessionSecrets } = core;
  const token = rightsOf(session.terms).hasJwt
    ? accessTokens.sign(session, profile, now, exp)
    : unsignedToken(
        sessionSecrets.make(session, session.generation),
        accessTokens.claimsFor(session, profile, now, exp),
      );
  return { session, token };
}

/** The same for a renewal or a refresh, whose caller has no say in the profile and is not to blame for its size. */
export function reissueAccessToken(core: Core, before: Session, profile: Profile, now: Milliseconds): Issued {
  try {
    return issueAccessToken(core, before, profile, now);
  } catch (error) {
    if (!(error instanceof TokenTooLarge)) throw error;
    core.log.error({ error, subject: before.subject }, 'A session gets no new access token.');
    throw new RetokenError('unavailable', 'No new access token can be made for this user. The log says why.');
  }
}

export function pairOf({ sessionSecrets, settings }: Core, { session, token }: Issued): Pair {
  return {
    access_token: token.text,
    token_type: token.boundTo === undefined ? 'Bearer' : 'DPoP',
    expires_in: token.claims.exp - token.claims.iat,
    refresh_token: sessionSecrets.make(session, session.generation),
    session_id: session.id,
    grace: toSeconds(settings.grace),
    renewable_for: Math.max(0, toSeconds(endOfSliding(session, settings)) - token.claims.iat),
    ...(settings.retireAfter !== undefined && { retires_within: toSeconds(settings.renewWithin) }),
    ...(session.endsWithBrowser && { remember: false as const }),
  };
}
