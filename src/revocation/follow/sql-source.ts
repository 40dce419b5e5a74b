import { randomUUID } from 'node:crypto';
import type { Outage } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Clock } from '../../base/time.js';
import type { Db, Store, WriteLane } from '../../store/store.js';
import {
  deleteFollower,
  readLagging,
  readProgress,
  recordPositions,
  strikeOffBehind,
  VERIFIER,
} from '../../store/tables/followers.js';
import { listKeys } from '../../store/tables/keys.js';
import { factsOfKey } from '../../tokens/keyring.js';
import type { FeedLog, Sight } from '../feed/server.js';
import { type LogSource, type Page, processName, type ReadRequest, type Register } from './source.js';
import { createSurveyor, STRETCH } from './survey.js';

/** Small enough for a narrow link, on which overlapping reads may bring the same page. */
const PAGE_SIZE = 1000;

/** The log as the database has it. With `hasFeed`, each read also shows how far the verifiers have come. */
export function createSqlSource(
  { store, clock, lapsedBy, log }: { store: Store; clock: Clock; lapsedBy: Clock; log: Log },
  hasFeed: boolean,
): LogSource & Register & FeedLog {
  const self = { id: randomUUID(), name: processName(), startedAt: clock() };
  const { id } = self;

  const surveyor = createSurveyor();

  async function readPage(db: Db, request: ReadRequest): Promise<Sight> {
    const { after, anew, history } = request;
    // A read that decides whether this process is cut off must not fail for a lock on the table of followers.
    const rows = anew ? {} : { id, withVerifiers: hasFeed };
    const gap = surveyor.gapAfter(after);
    const from = gap?.end ?? after;
    const upTo = from + STRETCH;
    const extract = {
      after,
      from,
      upTo,
      lapsedBy: Math.max(lapsedBy(), gap?.lapsedBy ?? -Infinity),
      limit: PAGE_SIZE,
    };
    const { headMark, lastMark, ...progress } = await readProgress(db, rows, extract);
    const { entries, head } = progress;
    if (gap && (gap.history !== progress.history || gap.head > head)) {
      surveyor.forget();
      return readPage(db, request);
    }

    const isThin = entries.length < PAGE_SIZE && upTo < head;
    if (isThin && !gap)
      await surveyor.survey(db, { history: progress.history, head, lapsedBy: extract.lapsedBy });
    const last = isThin ? { seq: upTo, created_at: lastMark } : entries[PAGE_SIZE - 1];
    // Another server may lack a change of keys, and no entry would say so.
    const hasKeys =
      entries.some(({ kind }) => kind === 'keys') || (!!history && history !== progress.history);
    return {
      ...progress,
      after,
      forgotten: head > after ? progress.forgotten : undefined,
      reached: last?.seq ?? head,
      mark: last?.created_at ?? headMark,
      keys: hasKeys ? (await listKeys(db)).map(factsOfKey) : undefined,
    };
  }

  const record: FeedLog['recordFor'] = (followers) =>
    store.write((db) => recordPositions(db, followers, clock()), 'log');
  const remove = (row: string) => store.write((db) => deleteFollower(db, row), 'log');
  return {
    id,
    name: 'the database',
    read: (request) => store.read((db) => readPage(db, request), 'log', request.anew),
    record: (place) => record([{ ...self, ...place }]),
    signOff: () => remove(id),
    rowOf: (verifier) => VERIFIER + verifier,
    recordFor: record,
    remove,
    callRoll: () => store.read((db) => readLagging(db, id), 'log'),
    async strikeOff(place) {
      const followers = await store.write((db) => strikeOffBehind(db, place), 'log');
      if (followers.length > 0)
        log.info({ followers }, 'These did not confirm within a second, and were struck off.');
    },
  };
}

/**
 * For a command, which judges one token at most, and asks the store about that. It gets the keys and no entry, so a long log
 * cannot hold up a revocation.
 */
export function withoutEntries<Source extends LogSource>(source: Source, store: Store): Source {
  async function readKeys(db: Db): Promise<Page> {
    const keys = (await listKeys(db)).map(factsOfKey);
    return {
      history: '',
      head: 0,
      recorded: null,
      entries: [],
      reached: 0,
      mark: 0,
      forgotten: Infinity,
      keys,
    };
  }
  return { ...source, read: ({ anew }) => store.read(readKeys, 'log', anew) };
}

/**
 * The same store, which refuses at once during an outage. Otherwise a request that takes several steps would wait
 * out a time-out for each. Only the follower goes on trying, and its first success ends the outage.
 */
export function failingFast(store: Store, outage: () => Outage | undefined): Store {
  function unlessHopeless<T>(lane: WriteLane | undefined, call: () => Promise<T>): Promise<T> {
    const error = lane === 'log' ? undefined : outage();
    return error ? Promise.reject(error) : call();
  }
  return {
    ...store,
    read: (work, lane, anew) => unlessHopeless(lane, () => store.read(work, lane, anew)),
    write: (work, lane, line, wait) => unlessHopeless(lane, () => store.write(work, lane, line, wait)),
  };
}
