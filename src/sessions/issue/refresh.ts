import type { Milliseconds } from '../../base/time.js';
import type { Change, Origin } from '../../changes/commit.js';
import type { Snapshot } from '../../store/snapshot.js';
import type { Session } from '../../store/tables/session-row.js';
import { parseRefreshToken, type SessionSecret } from '../../tokens/session-secret.js';
import { type Amendment, amendSession } from '../amend.js';
import type { Core } from '../core.js';
import { endSessions, recordAbout } from '../end/end.js';
import { type Loaded, loadProfile, refuseIfOvertaken, storedProfile, untilCurrent } from '../profile/load.js';
import { invalidGrant, superseded } from '../refusals.js';
import { afterRotating, hasTimedOut, meaningOfRefresh } from '../rules.js';
import { type Pair, pairOf, reissueAccessToken } from './pair.js';
import { type Redemption, redemptionOf, type Retry } from './retry-keys.js';

interface Attempt {
  token: SessionSecret;
  redemption: Redemption;
}

/** Trades a refresh token for a new pair. */
export async function refresh(core: Core, text: string, origin: Origin, retry: Retry = {}): Promise<Pair> {
  const token = parseRefreshToken(text);
  if (!token) throw invalidGrant();
  const attempt = { token, redemption: redemptionOf(token.generation, retry) };

  const outcome = await untilCurrent(async () => {
    const loaded = (core.hooks.loadUser && (await loadBeforehand(core, attempt))) ?? { profile: undefined };
    const target = { id: token.sessionId, origin, line: `refresh ${token.sessionId}` };
    return amendSession(core, target, (snapshot, now) => redeem(core, snapshot, attempt, loaded, now));
  });
  if (outcome === 'theft') core.counts.thefts++;
  if (outcome === 'superseded') throw superseded(token.generation);
  // Thrown only after the commit: a rollback would leave the thief's session alive.
  if (typeof outcome === 'string') throw invalidGrant();
  core.counts.refreshes++;
  return outcome;
}

/** Asks the app only about an attempt that will succeed, so that its outage cannot hide a theft. */
async function loadBeforehand(core: Core, attempt: Attempt): Promise<Loaded | undefined> {
  const session = (await core.snapshots.read({ id: attempt.token.sessionId }))?.session;
  const meaning = session && meaningOf(core, session, attempt, core.clock());
  return session && (meaning === 'rotate' || meaning === 'repeat') ? loadProfile(core, session) : undefined;
}

function redeem(
  core: Core,
  snapshot: Snapshot | undefined,
  attempt: Attempt,
  loaded: Loaded,
  now: Milliseconds,
): Amendment<Pair | 'superseded' | 'refuse' | 'theft'> {
  if (!snapshot) return { result: 'refuse' };
  const { session } = snapshot;

  const meaning = meaningOf(core, session, attempt, now);
  if (meaning === 'refuse' || meaning === 'superseded') return { result: meaning };
  if (meaning === 'theft') return (change) => endAsStolen(change, session).then(() => meaning);

  refuseIfOvertaken(loaded, session);
  const profile = loaded.profile === undefined ? storedProfile(snapshot) : loaded.profile;
  if (!profile) return (change) => endSessions(change, [session], 'the user is gone').then(() => 'refuse');

  const rotated =
    meaning === 'rotate' ? afterRotating(session, attempt.redemption, now, core.settings) : session;
  const issued = reissueAccessToken(core, rotated, profile, now);
  return { result: pairOf(core, issued), save: issued.session };
}

async function endAsStolen(change: Change, session: Session): Promise<void> {
  const reason = 'a used refresh token came again';
  await recordAbout(change, session, { type: 'theft_detected', reason });
  await endSessions(change, [session], reason);
}

function meaningOf(core: Core, session: Session, { token, redemption }: Attempt, now: number) {
  core.refuseWrongClock(true);
  if (hasTimedOut(session, now) || !core.sessionSecrets.isGenuine(token, session)) return 'refuse';
  return meaningOfRefresh(session, redemption, now, core.settings);
}
