import { isDeepStrictEqual } from 'node:util';
import { LRUCache } from 'lru-cache';
import { type Milliseconds, SECOND, toSeconds } from '../base/time.js';
import { type Change, SYSTEM } from '../changes/commit.js';
import type { Profile, Session } from '../store/session-row.js';
import { findSession, lockSession, saveSession } from '../store/sessions.js';
import { type AccessToken, userClaimsOf } from '../tokens/access-token.js';
import { userPartOf } from '../tokens/claims.js';
import { confirmInStore } from './confirm-in-store.js';
import type { Core } from './core.js';
import { endSessions } from './end.js';
import { reissueAccessToken } from './issue.js';
import { type Loaded, loadProfile, refuseIfOvertaken, untilCurrent } from './profile.js';
import { revoked } from './refusals.js';
import { retirer } from './retire.js';
import { afterIssuing, afterUse, isRenewable, needsTimeToRefresh, standingOf } from './rules.js';

type Parts = Pick<
  Core,
  | 'settings'
  | 'hooks'
  | 'clock'
  | 'log'
  | 'store'
  | 'accessTokens'
  | 'refreshTokens'
  | 'revocations'
  | 'follower'
  | 'commit'
  | 'counts'
>;

export interface Renewals {
  /** The successor that this process has already given an unexpired token, if it is fresh. It does no I/O. */
  recall(token: AccessToken, now: Milliseconds): AccessToken | undefined;
  /** Whether an unexpired token is known to last as long as its session can. It does no I/O. */
  isLast(token: AccessToken, now: Milliseconds): boolean;
  /** The token's successor, or `undefined` if it gets none. Throws if the database knows it to be dead. */
  renew(token: AccessToken): Promise<AccessToken | undefined>;
  /** Starts `RETIRE_AFTER` for a token whose successor is about to be sent. */
  retire(token: AccessToken): Promise<void>;
  cacheSize(): number;
}

/** The bound on remembered successors, in characters of token text. */
const MEMORY_SIZE = 4_000_000;

/** Each renewal is written once. Later requests with the same token get the same successor. */
export function createRenewals(core: Parts): Renewals {
  const underWay = new Map<string, Promise<AccessToken | undefined>>();
  const successors = new LRUCache<string, AccessToken>({
    maxSize: MEMORY_SIZE,
    sizeCalculation: ({ text }) => text.length,
  });
  const lastOnes = new LRUCache<string, true>({ maxSize: MEMORY_SIZE, sizeCalculation: () => 100 });

  async function renewOnce(token: AccessToken): Promise<AccessToken | undefined> {
    const { session, profile } = await core.store.read(async (db) =>
      confirmInStore(db, token, await findSession(db, token.claims.sid), core.clock()),
    );
    if (!isRenewable(token, session, core.clock(), core.settings)) {
      if (needsTimeToRefresh(token, session, core.clock(), core.settings)) await keepAlive(core, token);
      return undefined;
    }

    const remembered = successors.get(token.claims.jti);
    if (remembered && isStillBest(core, remembered, session)) return remembered;

    const loaded = await loadOrEnd(core, session, token);
    if (wouldChangeNothing(core, token, session, loaded.profile ?? profile)) {
      // What `loadUser` says may change with no word in the log.
      if (!loaded.profile && token.exp === toSeconds(session.expiresAt)) lastOnes.set(token.claims.jti, true);
      return undefined;
    }

    const successor = await core.commit(SYSTEM, (change) => writeRenewal(core, change, token, loaded), {
      line: `renew ${session.id}`,
    });
    if (successor) {
      successors.set(token.claims.jti, successor);
      core.counts.renewals++;
    }
    return successor;
  }

  return {
    recall(token, now) {
      const successor = now < token.exp * SECOND ? successors.get(token.claims.jti) : undefined;
      const isGood = successor && isInForce(core, successor, now);
      return isGood && standingOf(successor, now, core.settings) === 'fresh' ? successor : undefined;
    },
    isLast: (token, now) => now < token.exp * SECOND && lastOnes.has(token.claims.jti),
    renew(token) {
      const { jti } = token.claims;
      const renewal =
        underWay.get(jti) ?? untilCurrent(() => renewOnce(token)).finally(() => underWay.delete(jti));
      underWay.set(jti, renewal);
      return renewal;
    },
    retire: retirer(core),
    cacheSize: () => successors.size,
  };
}

/** Asks `loadUser`, and ends the session of a user who is gone. */
export async function loadOrEnd(
  core: Pick<Parts, 'hooks' | 'log' | 'commit'>,
  session: Session,
  token: AccessToken,
): Promise<Loaded> {
  const loaded = await loadProfile(core, session, token);
  if (loaded.profile !== null) return loaded;
  await core.commit(SYSTEM, (change) => endSessions(change, [session], 'the user is gone'));
  throw revoked();
}

/** Decides again under the session's lock: a refresh or a logout may have come since the first read. */
async function writeRenewal(
  core: Parts,
  change: Change,
  token: AccessToken,
  loaded: Loaded,
): Promise<AccessToken | undefined> {
  const { db, now } = change;
  const { settings } = core;
  const { session, profile } = await confirmInStore(db, token, await lockSession(db, token.claims.sid), now);
  if (!isRenewable(token, session, now, settings)) return undefined;

  refuseIfOvertaken(loaded, session);
  const issued = reissueAccessToken(core, session, loaded.profile ?? profile, now);
  await saveSession(db, issued.session, session);
  return issued.token;
}

function keepAlive({ commit, settings }: Parts, token: AccessToken): Promise<void> {
  return commit(SYSTEM, async ({ db, now }) => {
    const { session } = await confirmInStore(db, token, await lockSession(db, token.claims.sid), now);
    await saveSession(db, afterUse(session, now, settings), session);
  });
}

function isInForce({ revocations }: Parts, token: AccessToken, now: Milliseconds): boolean {
  return !revocations.isRevoked(token, now) && !revocations.isOutdated(token);
}

function isStillBest(core: Parts, successor: AccessToken, session: Session): boolean {
  const now = core.clock();
  if (!isInForce(core, successor, now)) return false;
  // Close to the session's end no token can be fresh, and another would be no better.
  return standingOf(successor, now, core.settings) === 'fresh' || hasLatestExpiry(core, successor, session);
}

function wouldChangeNothing(core: Parts, token: AccessToken, session: Session, profile: Profile): boolean {
  return (
    hasLatestExpiry(core, token, session) &&
    !core.revocations.isOutdated(token) &&
    isDeepStrictEqual(userPartOf(token.claims), userClaimsOf(session, profile))
  );
}

function hasLatestExpiry({ clock, settings }: Parts, token: AccessToken, session: Session): boolean {
  return afterIssuing(session, clock(), settings).exp === token.claims.exp;
}
