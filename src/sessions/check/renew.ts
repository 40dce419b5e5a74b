import { isDeepStrictEqual } from 'node:util';
import { type Milliseconds, toSeconds } from '../../base/time.js';
import { type Change, SYSTEM } from '../../changes/commit.js';
import { tokenRevoked } from '../../revocation/entries.js';
import { tokenRevokedFrom } from '../../store/tables/revocations.js';
import type { Profile, Session } from '../../store/tables/session-row.js';
import { lockSession } from '../../store/tables/sessions.js';
import { type AccessToken, userClaimsOf } from '../../tokens/access-token.js';
import { userPartOf } from '../../tokens/claims.js';
import { type Amendment, amendSession } from '../amend.js';
import { confirm, type Confirmed, wantedFor } from '../confirm.js';
import type { Core } from '../core.js';
import { endSessions } from '../end/end.js';
import { reissueAccessToken } from '../issue/pair.js';
import { type Loaded, loadProfile, reasonToEnd, refuseIfOvertaken, untilCurrent } from '../profile/load.js';
import { revoked } from '../refusals.js';
import { afterIssuing, afterUse, isRenewable, needsTimeToRefresh, standingOf } from '../rules.js';
import { isInForce, type Renewer } from './renewals.js';

/** Renewal as the database decides it. Each is written once: later requests with the same token get the same successor. */
export function storeRenewer(core: Core): Renewer {
  return {
    renew: (token, remembered) => untilCurrent(() => renew(core, token, remembered)),
    retires: () => core.settings.retireAfter !== undefined,
    retire: (token) => core.commit(SYSTEM, (change) => retire(change, token, core.settings.retireAfter ?? 0)),
  };
}

async function renew(core: Core, token: AccessToken, remembered?: AccessToken): ReturnType<Renewer['renew']> {
  const wanted = wantedFor(token);
  const snapshot = await core.snapshots.read(wanted);
  const { session, profile } = confirm(token, snapshot, core.clock());
  // `loadUser` may take a while, so with that hook the session is read again before it is saved.
  const known = core.hooks.loadUser ? undefined : snapshot;
  const target = { ...wanted, origin: SYSTEM, line: `renew ${session.id}`, known };
  const amend = <T>(decide: (latest: Confirmed, now: Milliseconds) => Amendment<T>): Promise<T> =>
    amendSession(core, target, (latest, now) => decide(confirm(token, latest, now), now));

  if (!isRenewable(token, session, core.clock(), core.settings)) {
    if (needsTimeToRefresh(token, session, core.clock(), core.settings))
      await amend((latest, now) => ({
        result: undefined,
        save: afterUse(latest.session, now, core.settings),
      }));
    return undefined;
  }
  if (remembered && isStillBest(core, remembered, session)) return remembered;

  const loaded = await loadOrEnd(core, session, token);
  if (wouldChangeNothing(core, token, session, loaded.profile ?? profile)) {
    // `last` is remembered, so it is not said after asking `loadUser`, whose answer may change with no entry in the log.
    return !loaded.profile && token.exp === toSeconds(session.expiresAt) ? 'last' : undefined;
  }

  const successor = await amend((latest, now) => renewalOf(core, token, latest, loaded, now));
  if (successor) core.counts.renewals++;
  return successor;
}

async function retire(change: Change, token: AccessToken, overlap: Milliseconds): Promise<void> {
  const session = await lockSession(change.db, token.claims.sid);
  if (session && (await tokenRevokedFrom(change.db, token.claims.jti)) === undefined)
    change.schedule(tokenRevoked(token, session, change.now + overlap));
}

/** Asks `loadUser`, and ends the session of a user or an actor who is gone. */
export async function loadOrEnd(core: Core, session: Session, token: { serial: number }): Promise<Loaded> {
  const loaded = await loadProfile(core, session, token);
  if (loaded.profile !== null) return loaded;
  await core.commit(SYSTEM, (change) => endSessions(change, [session], reasonToEnd(loaded)));
  throw revoked();
}

/** Decides again: a refresh may have come since the first read, and time has passed. */
function renewalOf(
  core: Core,
  token: AccessToken,
  { session, profile }: Confirmed,
  loaded: Loaded,
  now: Milliseconds,
): Amendment<AccessToken | undefined> {
  if (!isRenewable(token, session, now, core.settings)) return { result: undefined };
  refuseIfOvertaken(loaded, session);
  const issued = reissueAccessToken(core, session, loaded.profile ?? profile, now);
  return { result: issued.token, save: issued.session };
}

function isStillBest(core: Core, successor: AccessToken, session: Session): boolean {
  const now = core.clock();
  if (!isInForce(core, successor, now)) return false;
  // Close to the session's end no token can be fresh, and another would be no better.
  return standingOf(successor, now, core.settings) === 'fresh' || hasLatestExpiry(core, successor, session);
}

function wouldChangeNothing(core: Core, token: AccessToken, session: Session, profile: Profile): boolean {
  return (
    hasLatestExpiry(core, token, session) &&
    !core.revocations.isOutdated(token) &&
    isDeepStrictEqual(userPartOf(token.claims), userClaimsOf(session, profile))
  );
}

function hasLatestExpiry({ clock, settings }: Core, token: AccessToken, session: Session): boolean {
  return afterIssuing(session, clock(), settings).exp === token.claims.exp;
}
