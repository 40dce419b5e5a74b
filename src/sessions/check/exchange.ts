import type { Milliseconds } from '../../base/time.js';
import { type Change, SYSTEM } from '../../changes/commit.js';
import { sessionOutdated } from '../../revocation/entries.js';
import type { Snapshot } from '../../store/snapshot.js';
import { moveToNextCookie } from '../../store/tables/session-changes.js';
import { lockSession } from '../../store/tables/sessions.js';
import type { AccessToken } from '../../tokens/access-token.js';
import type { SentSecret } from '../../tokens/device-cookie.js';
import type { SessionSecret } from '../../tokens/session-secret.js';
import { amendSession } from '../amend.js';
import { type Confirmed, liveSessionIn } from '../confirm.js';
import type { Core } from '../core.js';
import { awaitsBinding, bindToDevice, hasOwnDevice, refuseOtherDevice } from '../device-binding.js';
import { reissueAccessToken } from '../issue/pair.js';
import { refuseIfOvertaken, untilCurrent } from '../profile/load.js';
import { refusedSecret } from '../refusals.js';
import { hasTimedOut, meaningOfCookie } from '../rules.js';
import { loadOrEnd } from './renew.js';

/** A process that meets a secret may hold no token of it. So it asks as if for the oldest, and misses no change of the user. */
const OLDEST = { serial: 0 };

/** The database's word on a cookie or an API token. Throws unless it is one that its live session takes. */
export function confirmSecret(
  core: Core,
  secret: SentSecret,
  snapshot: Snapshot | undefined,
  now: Milliseconds,
): Confirmed {
  core.refuseWrongClock(true);
  if (!snapshot) throw refusedSecret(secret.kind, 'token_revoked');
  const { session } = snapshot;
  if (!core.sessionSecrets.isGenuine(secret, session)) throw refusedSecret(secret.kind, 'token_invalid');
  if (hasTimedOut(session, now)) throw refusedSecret(secret.kind, 'token_expired');
  const live = liveSessionIn(snapshot, now);
  if (!live || meaningOfCookie(session, secret.generation) === 'refuse')
    throw refusedSecret(secret.kind, 'token_revoked');
  refuseOtherDevice(core, secret, session, now);
  return live;
}

/** Issues an access token for either. That counts as a use of its session. */
export function exchangeAtStore(core: Core, secret: SentSecret): Promise<AccessToken> {
  const id = secret.sessionId;
  const line = `renew ${id}`;
  return untilCurrent(async () => {
    const snapshot = await core.snapshots.read({ id });
    const { session } = confirmSecret(core, secret, snapshot, core.clock());
    if (meaningOfCookie(session, secret.generation) === 'next') {
      await core.commit(SYSTEM, (change) => takeUp(change, secret), { line });
      return exchangeAtStore(core, secret);
    }
    if (hasOwnDevice(secret, session) && awaitsBinding(session)) {
      await bindToDevice(core, id);
      return exchangeAtStore(core, secret);
    }

    const loaded = await loadOrEnd(core, session, OLDEST);
    // `loadUser` may take a while, so with that hook the session is read again before it is saved.
    const known = core.hooks.loadUser ? undefined : snapshot;
    const token = await amendSession(core, { id, origin: SYSTEM, line, known }, (latest, now) => {
      const { session: current, profile } = confirmSecret(core, secret, latest, now);
      refuseIfOvertaken(loaded, current);
      const issued = reissueAccessToken(core, current, loaded.profile ?? profile, now);
      return { result: issued.token, save: issued.session };
    });
    core.counts.renewals++;
    return token;
  });
}

/** The first use of a reauthentication's cookie. Each process that holds a token for the old one must then ask again. */
async function takeUp(change: Change, { sessionId, generation }: SessionSecret): Promise<void> {
  const session = await lockSession(change.db, sessionId);
  if (!session || meaningOfCookie(session, generation) !== 'next') return change.revoke();
  await moveToNextCookie(change.db, sessionId);
  change.revoke(sessionOutdated(session, change.now));
}
