import { RetokenError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Clock, Milliseconds } from '../../base/time.js';
import { atMost, type Timing } from '../../base/timing.js';
import { FEATURES } from '../../config/features.js';
import type { Follower } from '../follow/follower.js';
import { LONGEST_HOLD, OVERLAP, POLL } from '../follow/machine-reading.js';
import type { Page, ReadRequest } from '../follow/source.js';
import { answerFrom, type FeedAnswer, leadsOn, standsAt } from './answer.js';
import { MAX_VERIFIERS, type RequestOf } from './protocol.js';
import { createRoster, type Rows } from './roster.js';

/** One read of the log, with what the feed needs of it. */
export interface Sight extends Page {
  after: number;
  /** The mark of the entry at `after`. */
  markAfter: number;
  /** The positions on record, by row. Absent if the read has not looked. */
  verifiers?: ReadonlyMap<string, number>;
  /** The features that are on, and that a verifier must handle. */
  features?: readonly string[];
}

export interface FeedLog extends Rows {
  read(request: ReadRequest): Promise<Sight>;
}

/** The service's side of following. It keeps nothing that another process lacks, so any can answer any request. */
export interface Feed {
  /** For the process's own follower, whose reads then answer the requests that are held. */
  read(request: ReadRequest): Promise<Page>;
  follow(request: Ask): Promise<FeedAnswer>;
  leave(verifier: string): Promise<void>;
}

interface Parts {
  source: FeedLog;
  follower: () => Pick<Follower, 'sync' | 'relay'>;
  timing: Timing;
  clock: Clock;
  log: Log;
}

type Ask = RequestOf<'follow'>;

interface Held {
  ask: Ask;
  /** The number of the first read that began after it had arrived. */
  firstRead: number;
  dueAt: Milliseconds;
  release(sight: Sight | Promise<Sight>): void;
}

/** A request is answered by the last poll before it is due, so that it needs no read of its own. */
const EARLY = POLL + 25;

export function createFeed({ source, follower, timing, clock, log }: Parts): Feed {
  const roster = createRoster(source, log);
  const readFrom = sharedReads(source, timing);
  const held = new Set<Held>();
  let nextRead = 1;
  let latest: { read: number; sight: Sight } | undefined;

  /** A lease may rest on the answer, so it must come from a read that began after the request had arrived. */
  function offer(one: Held, read: number, sight: Sight): void {
    const isFresh = read >= one.firstRead;
    if (standsAt(one.ask, sight)) {
      if (isFresh && timing.monotonic() >= one.dueAt - EARLY) one.release(sight);
    } else if (isFresh || sight.head > one.ask.position) {
      one.release(isFresh && leadsOn(one.ask, sight) ? sight : readFrom(one.ask.position));
    }
  }

  function hold(ask: Ask, dueAt: Milliseconds): Promise<Sight> {
    return new Promise((resolve) => {
      const one: Held = {
        ask,
        firstRead: nextRead,
        dueAt,
        release(sight) {
          cancel();
          if (held.delete(one)) resolve(sight);
        },
      };
      const cancel = timing.setTimer(Math.max(0, dueAt - timing.monotonic()), true, () => {
        const reading = follower().sync();
        reading.catch(() => held.has(one) && one.release(reading as Promise<never>));
      });
      held.add(one);
      if (latest) offer(one, latest.read, latest.sight);
    });
  }

  function refuseIfFull(row: string, { verifiers }: Sight): void {
    const isOneTooMany =
      verifiers &&
      !verifiers.has(row) &&
      new Set([...verifiers.keys(), ...roster.waiting(), row]).size > MAX_VERIFIERS;
    // A verifier may have a few requests under way, and no more.
    if (isOneTooMany || held.size >= 4 * MAX_VERIFIERS)
      throw new RetokenError('rate_limited', `At most ${String(MAX_VERIFIERS)} verifiers can follow.`, {
        retryAfter: 60,
      });
  }

  function confirm(row: string, ask: Ask, { history, verifiers }: Sight): Promise<void> {
    const { name = ask.id, started_at: startedAt = clock(), position } = ask;
    if (verifiers?.get(row) === position) return Promise.resolve();
    follower().relay(row, position);
    const handles = FEATURES.filter((feature) => ask.handles?.includes(feature));
    return roster.record({ id: row, name, startedAt, handles, history, position });
  }

  return {
    async read(request) {
      const read = nextRead++;
      const sight = await source.read(request);
      if (read > (latest?.read ?? 0)) latest = { read, sight };
      for (const one of held) offer(one, read, sight);
      return sight;
    },
    async follow(ask) {
      const row = source.rowOf(ask.id);
      const dueAt = timing.monotonic() + Math.min(ask.wait, LONGEST_HOLD);
      const sight = latest && standsAt(ask, latest.sight) ? latest.sight : await readFrom(ask.position);
      refuseIfTooOld(ask, sight);
      refuseIfFull(row, sight);

      // One that is still loading is left off the record, where it would hold up every revocation.
      const isLoading = sight.reached < sight.head || (ask.position === 0 && sight.head > 0);
      if (isLoading || !leadsOn(ask, sight)) return answerFrom(sight, ask, row);
      const recording = confirm(row, ask, sight);
      if (sight.head > ask.position) return answerFrom(sight, ask, row);
      if (ask.wait === 0) await atMost(timing, OVERLAP / 2, recording);
      const later = await hold(ask, dueAt);
      refuseIfTooOld(ask, later);
      return answerFrom(later, ask, row);
    },
    leave: (verifier) => roster.remove(source.rowOf(verifier)),
  };
}

/** A verifier of any release answers 503 from then on. It stays off the record, so no revocation waits for it. */
function refuseIfTooOld({ handles }: Ask, { features }: Sight): void {
  const lacking = features?.find((feature) => !handles?.includes(feature));
  if (lacking)
    throw new RetokenError(
      'forbidden',
      `The service uses ${lacking}, which this verifier cannot handle. Upgrade it.`,
    );
}

/**
 * Reads for verifiers that are not where this process is. They take turns, since they use the follower's connections,
 * and those that wait with one position share one.
 */
function sharedReads(source: FeedLog, timing: Timing): (after: number) => Promise<Sight> {
  const waiting = new Map<number, Promise<Sight>>();
  let turn = Promise.resolve();

  function begin(after: number): Promise<Sight> {
    waiting.delete(after);
    const request = { after, mark: 0, wait: 0, anew: false };
    // One failed connection is no outage.
    return source.read(request).catch(() => source.read({ ...request, anew: true }));
  }

  return (after) => {
    const shared = waiting.get(after);
    if (shared) return shared;
    const reading = turn.then(() => begin(after));
    turn = turn.then(() => atMost(timing, OVERLAP, reading));
    waiting.set(after, reading);
    return reading;
  };
}
