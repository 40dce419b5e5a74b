import type { Change, Origin } from '../../changes/commit.js';
import { readSnapshot } from '../../store/snapshot.js';
import { saveSession } from '../../store/tables/sessions.js';
import type { AccessToken } from '../../tokens/access-token.js';
import { judgeInMemory, verifySignature } from '../check/in-memory.js';
import { loadOrEnd } from '../check/renew.js';
import { confirm, type Confirmed, wantedFor } from '../confirm.js';
import type { Core } from '../core.js';
import { refuseIfOvertaken, untilCurrent } from '../profile/load.js';
import { expired } from '../refusals.js';
import { afterAuthenticating, isRenewable } from '../rules.js';
import { reissueAccessToken } from './pair.js';

/** A token that a protected route would take, with its session as the store has it. */
export async function sessionToReauthenticate(
  core: Core,
  text: string,
): Promise<Confirmed & { token: AccessToken }> {
  const token = await verifySignature(core, text);
  const now = core.clock();
  const inGrace = judgeInMemory(core, token, { anyAudience: true }, now) === 'grace';
  const confirmed = confirm(token, await core.snapshots.read(wantedFor(token)), now);
  if (inGrace && !isRenewable(token, confirmed.session, now, core.settings)) throw expired();
  return { ...confirmed, token };
}

/** Notes that a token's user has just proved who they are, and gives the one token that says so. `recheck` throws if the proof no longer holds. */
export function reauthenticate(
  core: Core,
  text: string,
  origin: Origin,
  recheck?: (change: Change) => Promise<void>,
): Promise<string> {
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
        const username = session.profile ? session.username : profile.name;
        change.record({
          type: 'reauthenticated',
          subject: session.subject,
          username,
          session_id: session.id,
        });
        return issued.token.text;
      },
      { line: `renew ${earlier.id}` },
    );
  });
}
