import { RetokenError } from '../../base/errors.js';
import type { Milliseconds } from '../../base/time.js';
import { asHolder, type Change, type Origin } from '../../changes/commit.js';
import { keepTermsSafe } from '../../changes/fenced.js';
import type { Snapshot } from '../../store/snapshot.js';
import { saveBinding } from '../../store/tables/session-changes.js';
import type { Session } from '../../store/tables/session-row.js';
import { saveSession } from '../../store/tables/sessions.js';
import type { Proof } from '../../tokens/presented.js';
import { parseRefreshToken, type SessionSecret } from '../../tokens/session-secret.js';
import { type Amendment, amendSession } from '../amend.js';
import type { Core } from '../core.js';
import { endSessions, recordAbout } from '../end/end.js';
import {
  afterBinding,
  afterForgiving,
  binds,
  givesPair,
  type Meaning,
  meaningWithKey,
} from '../key-rules.js';
import {
  type Loaded,
  loadProfile,
  Overtaken,
  reasonToEnd,
  refuseIfOvertaken,
  storedProfile,
  untilCurrent,
} from '../profile/load.js';
import { askAgainLater, invalidGrant, superseded } from '../refusals.js';
import { afterRotating, afterStandingStill, hasTimedOut } from '../rules.js';
import { holderOf, needsAnswer, needsNonce, needsProof, otherKey, possessionOf } from './binding.js';
import { type Pair, pairOf, reissueAccessToken } from './pair.js';
import { type Redemption, redemptionOf, type Retry } from './retry-keys.js';

/** All that a refresh request has besides its token. */
export interface RefreshRequest extends Retry {
  proof?: Proof | undefined;
  /** The client may not have saved this token yet. If it is unused it stays so, and only the access token is new. */
  isUnsaved?: boolean;
}

interface Attempt extends ReturnType<typeof holderOf> {
  token: SessionSecret;
  redemption: Redemption;
  isUnsaved: boolean;
}

/** Trades a refresh token for a new pair. */
export async function refresh(
  core: Core,
  text: string,
  origin: Origin,
  { proof, isUnsaved = false, ...retry }: RefreshRequest = {},
): Promise<Pair> {
  const token = parseRefreshToken(text);
  if (!token) throw invalidGrant();
  const redemption = redemptionOf(token.generation, retry);
  const attempt = { token, redemption, ...holderOf(core, proof), isUnsaved };

  let mustLoad = core.hooks.loadUser !== undefined;
  const outcome = await untilCurrent(async () => {
    const loaded = (mustLoad && (await loadBeforehand(core, attempt))) || { profile: undefined };
    const target = { id: token.sessionId, origin: asHolder(origin), line: `refresh ${token.sessionId}` };
    return amendSession(core, target, (snapshot, now) => {
      if (mustLoad || !snapshot?.session.terms.actor) return redeem(core, snapshot, attempt, loaded, now);
      // Only the row has told that there is an actor to look at.
      mustLoad = true;
      throw new Overtaken();
    });
  });
  if (outcome === 'theft') core.counts.thefts++;
  // Thrown only after the commit: a rollback would leave the thief's session alive.
  if (typeof outcome === 'string') throw invalidGrant();
  if (outcome instanceof RetokenError) throw outcome;
  core.counts.refreshes++;
  return outcome;
}

/** Asks the app only about an attempt that will succeed, so that its outage cannot hide a theft. */
async function loadBeforehand(core: Core, attempt: Attempt): Promise<Loaded | undefined> {
  const session = (await core.snapshots.read({ id: attempt.token.sessionId }))?.session;
  return session && givesPair(judge(core, session, attempt, core.clock()).meaning)
    ? loadProfile(core, session)
    : undefined;
}

function redeem(
  core: Core,
  snapshot: Snapshot | undefined,
  attempt: Attempt,
  loaded: Loaded,
  now: Milliseconds,
): Amendment<Pair | RetokenError | 'refuse' | 'theft'> {
  if (!snapshot) return { result: 'refuse' };
  const { session } = snapshot;
  const { settings } = core;

  const { meaning, shown } = judge(core, session, attempt, now);
  if (meaning === 'theft') return (change) => endAsStolen(change, session).then(() => meaning);
  if (!givesPair(meaning)) return { result: refusalFor(core, meaning, session, attempt) };

  refuseIfOvertaken(loaded, session);
  const profile = loaded.profile === undefined ? storedProfile(snapshot) : loaded.profile;
  if (!profile) return (change) => endSessions(change, [session], reasonToEnd(loaded)).then(() => 'refuse');

  const key = binds(session, shown, settings) ? shown.key : undefined;
  const steps = {
    rotate: attempt.isUnsaved && !key ? afterStandingStill : afterRotating,
    forgive: afterForgiving,
    repeat: () => session,
  };
  const moved = steps[meaning](session, attempt.redemption, now, settings);
  const issued = reissueAccessToken(
    core,
    key ? afterBinding(moved, key, meaning === 'repeat') : moved,
    profile,
    now,
  );
  const pair = pairOf(core, issued);
  if (!key && meaning !== 'forgive') return { result: pair, save: issued.session };

  return async (change) => {
    if (key) await keepTermsSafe(change, issued.session.terms, settings);
    else await recordAbout(change, session, { type: 'refresh_forgiven' });
    await saveSession(change.db, issued.session, session);
    await saveBinding(change.db, issued.session);
    return pair;
  };
}

function refusalFor(
  core: Core,
  meaning: Exclude<Meaning, 'rotate' | 'repeat' | 'forgive' | 'theft'>,
  session: Session,
  { redemption: { generation, isFromFirstClient }, fault }: Attempt,
): RetokenError {
  switch (meaning) {
    case 'refuse':
      return invalidGrant();
    case 'superseded':
      return isFromFirstClient ? askAgainLater() : superseded(generation);
    case 'needs proof':
      return fault ?? needsProof('This session is refreshed only with a key');
    case 'other key':
      return otherKey();
    case 'needs nonce':
      return needsNonce(core);
    case 'needs answer':
      return needsAnswer(core, session, generation);
  }
}

async function endAsStolen(change: Change, session: Session): Promise<void> {
  const reason = 'a used refresh token came again';
  await recordAbout(change, session, { type: 'theft_detected', reason });
  await endSessions(change, [session], reason);
}

function judge(core: Core, session: Session, { token, redemption, holder }: Attempt, now: Milliseconds) {
  core.refuseWrongClock(true);
  const shown = holder && possessionOf(core, holder, session, token.generation);
  const isGood = !hasTimedOut(session, now) && core.sessionSecrets.isGenuine(token, session);
  const meaning: Meaning = isGood ? meaningWithKey(session, redemption, shown, now, core.settings) : 'refuse';
  return { meaning, shown };
}
