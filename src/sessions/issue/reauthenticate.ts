import { RetokenError } from '../../base/errors.js';
import type { Change, Origin } from '../../changes/commit.js';
import { readSnapshot } from '../../store/snapshot.js';
import { allowNextCookie } from '../../store/tables/session-changes.js';
import { saveSession } from '../../store/tables/sessions.js';
import type { AccessToken } from '../../tokens/access-token.js';
import { refuseApiToken } from '../../tokens/api-scope.js';
import type { SentSecret } from '../../tokens/device-cookie.js';
import { confirmSecret } from '../check/exchange.js';
import { judgeInMemory, verifySignature } from '../check/in-memory.js';
import { loadOrEnd } from '../check/renew.js';
import { confirm, type Confirmed, wantedFor } from '../confirm.js';
import type { Core } from '../core.js';
import { refuseIfOvertaken, untilCurrent } from '../profile/load.js';
import { expired, refuseUnlessInPerson } from '../refusals.js';
import { afterAuthenticating, isRenewable, rightsOf } from '../rules.js';
import { reissueAccessToken } from './pair.js';

/** Throws if the user's proof no longer holds. */
export type Recheck = (change: Change) => Promise<void>;

/** A token that a protected route would take, with its session as the store has it. */
export async function sessionToReauthenticate(
  core: Core,
  text: string,
): Promise<Confirmed & { token: AccessToken }> {
  refuseApiToken(text);
  const token = await verifySignature(core, text);
  const now = core.clock();
  const inGrace = judgeInMemory(core, token, { anyAudience: true }, now) === 'grace';
  const confirmed = confirm(token, await core.snapshots.read(wantedFor(token)), now);
  refuseUnlessInPerson(confirmed.session);
  // Or every copy of its cookie would gain the new time.
  if (!rightsOf(confirmed.session.terms).slides)
    throw new RetokenError(
      'forbidden',
      "This token's session has a cookie. Use auth.cookies.reauthenticate(), or POST /auth/form/reauthenticate.",
    );
  const isFromBeforeBinding = confirmed.session.terms.key !== null && token.boundTo === undefined;
  if (isFromBeforeBinding || (inGrace && !isRenewable(token, confirmed.session, now, core.settings)))
    throw expired();
  return { ...confirmed, token };
}

/** Notes that a token's user has just proved who they are, and gives the one token that says so. */
export function reauthenticate(core: Core, text: string, origin: Origin, recheck?: Recheck): Promise<string> {
  return untilCurrent(async () => {
    const { token, session: earlier } = await sessionToReauthenticate(core, text);
    const loaded = await loadOrEnd(core, earlier, token);
    return core.commit(
      origin,
      async (change) => {
        const { db, now } = change;
        await recheck?.(change);
        const { session, profile } = confirm(token, await readSnapshot(db, wantedFor(token), true), now);
        refuseIfOvertaken(loaded, session);
        const issued = reissueAccessToken(
          core,
          afterAuthenticating(session, now),
          loaded.profile ?? profile,
          now,
        );
        await saveSession(db, issued.session, session);
        record(change, { session, profile });
        return issued.token.text;
      },
      { line: `renew ${earlier.id}` },
    );
  });
}

/** The same for a cookie. Only that of the next generation says so, and a repeat allows the same one again. */
export function reauthenticateCookie(
  core: Core,
  cookie: SentSecret,
  origin: Origin,
  recheck?: Recheck,
): Promise<void> {
  const id = cookie.sessionId;
  async function allow(change: Change): Promise<void> {
    const { db, now } = change;
    await recheck?.(change);
    const confirmed = confirmSecret(core, cookie, await readSnapshot(db, { id }, true), now);
    await allowNextCookie(db, id, afterAuthenticating(confirmed.session, now).authenticatedAt);
    record(change, confirmed);
  }
  return core.commit(origin, allow, { line: `renew ${id}` });
}

function record(change: Change, { session, profile }: Confirmed): void {
  const username = session.profile ? session.username : profile.name;
  change.record({ type: 'reauthenticated', subject: session.subject, username, session_id: session.id });
}
