import { inThisContext } from '../base/background.js';
import { inBatches } from '../base/batches.js';
import type { Log } from '../base/log.js';
import { type Clock, type Milliseconds, MINUTE, SECOND } from '../base/time.js';
import { REAL_TIMING } from '../base/timing.js';
import type { SessionState } from '../store/tables/session-changes.js';
import { keyOfClaims, placeOf, serialOfClaims, type Signer } from '../tokens/access-token.js';
import type { AccessClaims } from '../tokens/claims.js';
import { timeInClaim } from '../trust/claims.js';
import type { RevocationCache } from './cache.js';
import type { Entry } from './entries.js';
import type { Follower } from './follow/follower.js';

/** Why an open connection must close, or check its user again. */
export type WatchReason = 'revoked' | 'changed' | 'expired' | 'unavailable';
export type WatchListener = (reason: WatchReason) => unknown;

export interface Watchers {
  /** Returns the function that stops it. */
  watch(claims: Readonly<Record<string, unknown>>, listener: WatchListener): () => void;
  /** Call it once the cache has these entries. */
  notify(entries: readonly Pick<Entry, 'kind' | 'target'>[]): void;
  /** Any token may have been forged with a key that is now revoked. */
  doubtAll(): void;
  close(): void;
}

/** What it takes to follow the sessions of one issuer. */
export interface WatchedSessions {
  issuer: string;
  revocations: Pick<RevocationCache, 'fateOf' | 'mayHaveForgotten'>;
  follower: Pick<Follower, 'outage' | 'sinceRead'>;
  staleLimit: Milliseconds;
  statesOf(ids: readonly string[]): Promise<SessionState[]>;
}

interface Watcher {
  /** Empty for another issuer's token. */
  id: string;
  epoch: number;
  serial: number;
  key?: Signer;
  /** Until then only an entry of the log can end it: no session times out before its token does. */
  goodUntil: Milliseconds;
  /** Whether `goodUntil` is the session's own deadline. */
  isConfirmed: boolean;
  listener: WatchListener | undefined;
}

const NOT_OURS = '';
/** Well short of the time for which an entry is kept. After a longer silence some may have been missed. */
const LONGEST_SILENCE = MINUTE;

/**
 * A time-out leaves no entry in the log. So one timer looks for the watchers whose deadline has passed, and one query
 * reads a batch of their sessions.
 */
export function createWatchers(clock: Clock, log: Log, sessions?: () => WatchedSessions): Watchers {
  const bySession = new Map<string, Set<Watcher>>();
  const each = (): Watcher[] => [...bySession.values()].flatMap((group) => [...group]);
  let timer: { isSoon: boolean; cancel(): void } | undefined;
  let [isClosed, isLooking, mayHaveMissed] = [false, false, false];
  let tickedAt = 0;

  function remove(watcher: Watcher): void {
    watcher.listener = undefined;
    const group = bySession.get(watcher.id);
    if (group?.delete(watcher) && group.size === 0) bySession.delete(watcher.id);
  }

  function report(watcher: Watcher, reason: WatchReason | undefined): void {
    const { listener } = watcher;
    if (!reason || !listener) return;
    remove(watcher);
    new Promise((resolve) => resolve(listener(reason))).catch((error: unknown) =>
      log.error({ error, reason }, 'A listener of watch() failed.'),
    );
  }

  /** What can be told with no I/O. */
  function verdictOn(watcher: Watcher, known = sessions?.()): WatchReason | undefined {
    if (isClosed) return 'unavailable';
    if (watcher.id === NOT_OURS || !known) return clock() >= watcher.goodUntil ? 'expired' : undefined;
    return known.revocations.fateOf(watcher.id, watcher) ?? (watcher.key?.revoked ? 'changed' : undefined);
  }

  function verdictFrom(state: SessionState | undefined, watcher: Watcher, now: Milliseconds) {
    // The sweep removes a session that has timed out.
    if (!state) return watcher.isConfirmed && now >= watcher.goodUntil ? 'expired' : 'revoked';
    if (now >= state.endsAt) return 'expired';
    Object.assign(watcher, { goodUntil: state.endsAt, isConfirmed: true });
    return state.outdatedSerial > 0 && watcher.serial <= state.outdatedSerial ? 'changed' : undefined;
  }

  async function lookUp(known: WatchedSessions, due: Watcher[]): Promise<void> {
    for (const batch of inBatches(due)) {
      const now = clock();
      const found = await known.statesOf([...new Set(batch.map(({ id }) => id))]);
      const states = new Map(found.map((state) => [state.id, state]));
      for (const watcher of batch) report(watcher, verdictFrom(states.get(watcher.id), watcher, now));
    }
  }

  function tick(): void {
    timer = undefined;
    const known = sessions?.();
    const [now, silence] = [clock(), known?.follower.sinceRead() ?? 0];
    mayHaveMissed ||= Math.max(silence, REAL_TIMING.wall() - tickedAt) > LONGEST_SILENCE;
    tickedAt = REAL_TIMING.wall();
    const isCutOff = !!known && silence > known.staleLimit && !!known.follower.outage();

    const due: Watcher[] = [];
    for (const [id, group] of bySession) {
      for (const watcher of group) {
        if (id === NOT_OURS || isCutOff || mayHaveMissed || now >= watcher.goodUntil) due.push(watcher);
      }
    }
    for (const watcher of due)
      report(watcher, verdictOn(watcher, known) ?? (isCutOff && watcher.id ? 'unavailable' : undefined));
    const unsure = due.filter(({ id, listener }) => id !== NOT_OURS && listener);
    if (known && !isLooking) startLooking(known, unsure);
    if (bySession.size > 0) tickIn(SECOND);
  }

  function startLooking(known: WatchedSessions, unsure: Watcher[]): void {
    const wasInDoubt = mayHaveMissed;
    [isLooking, mayHaveMissed] = [true, false];
    void lookUp(known, unsure)
      .catch((error: unknown) => {
        mayHaveMissed ||= wasInDoubt;
        log.debug({ error }, 'Could not look at the watched sessions, and will try again.');
      })
      .finally(() => (isLooking = false));
  }

  function tickIn(delay: Milliseconds): void {
    const isSoon = delay < SECOND;
    if (isClosed || (timer && (timer.isSoon || !isSoon))) return;
    timer?.cancel();
    timer = { isSoon, cancel: REAL_TIMING.setTimer(delay, false, tick) };
  }

  return {
    watch(claims, listener) {
      const watcher = watcherOf(claims, inThisContext(listener), sessions?.().issuer);
      if (watcher.id && sessions?.().revocations.mayHaveForgotten({ exp: watcher.goodUntil / SECOND }))
        watcher.goodUntil = 0;
      if (!timer) tickedAt = REAL_TIMING.wall();
      bySession.set(watcher.id, (bySession.get(watcher.id) ?? new Set()).add(watcher));
      // Not before the caller has the function that stops it.
      if (verdictOn(watcher)) queueMicrotask(() => report(watcher, verdictOn(watcher)));
      // The cache says nothing of a token that has expired. Those that come together share a query.
      tickIn(clock() >= watcher.goodUntil ? 50 : SECOND);
      return () => remove(watcher);
    },
    notify(entries) {
      if (bySession.size === 0) return;
      const concerned = entries.some(({ kind }) => kind === 'everyone')
        ? each()
        : entries.flatMap(({ target }) => (target === NOT_OURS ? [] : [...(bySession.get(target) ?? [])]));
      for (const watcher of concerned) report(watcher, verdictOn(watcher));
    },
    doubtAll() {
      for (const watcher of each()) if (watcher.id !== NOT_OURS) report(watcher, 'changed');
    },
    close() {
      isClosed = true;
      timer?.cancel();
      for (const watcher of each()) report(watcher, 'unavailable');
    },
  };
}

function watcherOf(
  claims: Readonly<Record<string, unknown>>,
  listener: WatchListener,
  issuer?: string,
): Watcher {
  const { iss, sid, jti, exp } = claims;
  const common = {
    goodUntil: timeInClaim(exp) ?? Infinity,
    isConfirmed: false,
    listener,
  };
  if (issuer === undefined || iss !== issuer || typeof sid !== 'string' || typeof jti !== 'string')
    return { id: NOT_OURS, epoch: 0, serial: 0, ...common };
  return {
    id: sid,
    epoch: placeOf(jti).epoch,
    serial: serialOfClaims(claims as AccessClaims),
    key: keyOfClaims(claims),
    ...common,
  };
}
