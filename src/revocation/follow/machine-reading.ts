import type { Milliseconds } from '../../base/time.js';
import { isUnderstood } from '../entries.js';
import { LEASE, NEVER, NO_FAILURES, type Read, type State, type Step } from './machine-state.js';
import type { Page } from './source.js';

/* When to read the log, and what a read's answer or its failure proves. */

export const POLL = 100;
/** A read that takes longer is not waited for. The next may be answered sooner, or may just keep a slow source in view. */
export const OVERLAP = 400;
/** The pause after a failed read that someone is waiting for. */
export const RETRY = 25;
/** The delay before a position is recorded, when the revoker already hears of it through Redis. The write would slow that. */
const LET_CHANNEL_GO_FIRST = 15;

/** The longest that a source may hold a read while it waits for news. */
export const LONGEST_HOLD = 350;
/** How much of the lease must be left when a held read is answered. */
const SPARE = 350;

/** One failed connection is no outage, and nor is a server that only takes no new ones. */
export function isCutOff({ hasFailed }: State): boolean {
  return hasFailed.usual && hasFailed.anew;
}

export function forgetFailures(state: State): void {
  state.failuresFrom = state.nextRead;
  state.hasFailed = NO_FAILURES;
}

const isWanted = ({ wanted, latest }: State): boolean => wanted > (latest?.id ?? 0);

function holdFor(state: State, now: Milliseconds): Milliseconds {
  if (!state.isHeld || isWanted(state)) return 0;
  return Math.max(0, Math.min(LONGEST_HOLD, Math.floor(state.leasedAt.monotonic + LEASE - SPARE - now)));
}

export function nextReadAt(state: State): Milliseconds {
  const { role, underWay, hasFailed, lastEndedAt } = state;
  if (role === 'stopped' || (role === 'on demand' && !isWanted(state))) return Infinity;

  const newest = underWay.at(-1);
  if (newest) return newest.began.monotonic + OVERLAP;
  if (state.unknownKind !== undefined) return lastEndedAt + LEASE;
  if (!isWanted(state) || isCutOff(state)) return state.pollAt;
  return lastEndedAt + (hasFailed.usual || hasFailed.anew ? RETRY : 0);
}

export function readIfDue(step: Step): void {
  const { state, now } = step;
  if (now.monotonic < nextReadAt(state)) return;
  const telling = state.underWay.filter(({ id }) => id >= state.failuresFrom);
  // A new connection is tried before the usual one has timed out, so that a request gets the verdict in time.
  const isInDoubt =
    state.hasFailed.usual || telling.some(({ began }) => now.monotonic - began.monotonic >= 2 * OVERLAP);

  beginRead(step, false);
  if (isInDoubt && !telling.some(({ anew }) => anew)) beginRead(step, true);
  state.isAnnounced = false;
}

function beginRead({ state, effects, now }: Step, anew: boolean): void {
  const read = {
    id: state.nextRead++,
    after: state.position,
    mark: state.mark,
    history: state.history,
    wait: holdFor(state, now.monotonic),
    began: now,
    anew,
    announced: state.isAnnounced,
  };
  state.underWay = [...state.underWay, read];
  effects.push({ type: 'read', read });
}

export function onReadFailed({ state, now }: Step, read: Read, isRebuff: boolean): void {
  if (!state.underWay.includes(read)) return;
  state.underWay = state.underWay.filter((other) => other !== read);
  Object.assign(state, { lastEndedAt: now.monotonic, pollAt: now.monotonic + POLL });
  if (read.id < state.failuresFrom) return;
  state.isRebuffed = isRebuff;
  // An earlier read may yet be answered, on the only connection that a busy server lets this process have.
  if (read.anew || state.underWay.every(({ id, anew }) => anew || id > read.id))
    state.hasFailed = { ...state.hasFailed, [read.anew ? 'anew' : 'usual']: true };
  if (isCutOff(state)) state.wanted = 0;
}

export function onPage(step: Step, read: Read, page: Page): void {
  const { state, effects, now } = step;
  forgetFailures(state);
  if (!state.underWay.includes(read)) return;
  state.underWay = state.underWay.filter(({ id }) => id > read.id);
  Object.assign(state, { lastEndedAt: now.monotonic, pollAt: now.monotonic + POLL });

  if (page.isAstray || page.history !== state.history || page.head < read.after) {
    // Numbers may be used again from now on. Unless the last entry that was read is still there, the log is read from its start.
    const isIntact = read.after === state.position && read.mark !== 0 && page.markAfter === read.mark;
    Object.assign(state, {
      history: page.history,
      position: isIntact ? read.after : 0,
      mark: isIntact ? read.mark : 0,
      latest: undefined,
      leasedAt: NEVER,
      claims: [],
      underWay: [],
      recordAt: Infinity,
    });
    effects.push({ type: 'start over', isIntact });
    if (read.after > 0 && !isIntact) return wantRead(state, read.announced);
  }

  effects.push({ type: 'apply', page });
  const unknown = page.entries.find((entry) => !isUnderstood(entry));
  state.unknownKind = unknown?.kind;
  if (!unknown && page.reached >= state.position)
    Object.assign(state, { position: page.reached, mark: page.mark });
  // The reads under way would bring this page again, and perhaps older keys with it.
  if (unknown || page.reached < page.head || page.keys) state.underWay = [];

  if (unknown) Object.assign(state, { leasedAt: NEVER, wanted: 0 });
  else if (page.reached < page.head) wantRead(state, read.announced);
  else onHeadReached(step, read, page);
}

export function wantRead(state: State, isAnnounced = false): void {
  state.wanted = state.nextRead;
  state.isAnnounced ||= isAnnounced;
}

/**
 * Why a lease is safe. This read shows the follower on record, and has brought it every entry of a revoker who may have
 * missed that record. Any other revoker waits for it. One who gives up and strikes it off does so for an entry beyond the
 * recorded position, and a whole lease after that entry's commit. So a read that saw no such entry began before that commit.
 */
function onHeadReached({ state, effects, now }: Step, read: Read, { head, recorded }: Page): void {
  state.latest = read;
  if (state.role !== 'following') return;
  if (read.announced) effects.push({ type: 'confirm', position: state.position });

  const claims = [...state.claims, { head, began: read.began }];
  const earned = claims.findLastIndex(
    (claim) => recorded !== null && claim.head <= recorded && recorded <= head,
  );
  state.leasedAt = claims[earned]?.began ?? state.leasedAt;
  state.claims = claims.slice(earned + 1).filter(({ began }) => now.monotonic - began.monotonic < LEASE);

  if (state.isHeld) {
    // The next read confirms the news, and waits for more. A source that does not hold it is only polled.
    const isDue = head > read.after || (read.wait === 0 && holdFor(state, now.monotonic) > 0);
    state.pollAt = isDue ? now.monotonic : read.began.monotonic + POLL;
  } else {
    // An idle process writes nothing.
    const delay = read.announced ? LET_CHANNEL_GO_FIRST : 0;
    state.recordAt = recorded === head ? Infinity : Math.min(state.recordAt, now.monotonic + delay);
  }
}

export function nextRecordAt({ role, isRecording, recordAt }: State): Milliseconds {
  return role === 'following' && !isRecording ? recordAt : Infinity;
}

export function recordIfDue({ state, effects, now }: Step): void {
  if (now.monotonic < nextRecordAt(state)) return;
  state.recordAt = Infinity;
  state.isRecording = true;
  effects.push({ type: 'record', place: { history: state.history, position: state.position } });
}
