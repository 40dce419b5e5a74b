import { randomUUID } from 'node:crypto';
import type { Clock } from '../base/time.js';
import {
  deleteFollower,
  readLagging,
  readProgress,
  recordPosition,
  strikeOffBehind,
} from '../store/followers.js';
import { listKeys } from '../store/keys.js';
import type { Db, Store } from '../store/store.js';
import type { LogSource, Page, Register } from './source.js';

/** Small enough for a narrow link, on which overlapping reads may bring the same page. */
const PAGE_SIZE = 1000;

/** The log as the database has it. */
export function createSqlSource(store: Store, clock: Clock): LogSource & Register {
  const id = randomUUID();

  async function readPage(db: Db, after: number, anew: boolean): Promise<Page> {
    // A read that decides whether this process is cut off must not fail for a lock on the table of followers.
    const progress = await readProgress(db, anew ? undefined : id, { after, now: clock(), limit: PAGE_SIZE });
    const { entries, head } = progress;
    return {
      ...progress,
      reached: entries[PAGE_SIZE - 1]?.seq ?? head,
      keys: entries.some(({ kind }) => kind === 'keys') ? await listKeys(db) : undefined,
    };
  }

  return {
    id,
    name: 'the database',
    read: (after, anew) => store.read((db) => readPage(db, after, anew), 'log', anew),
    record: (place) => store.write((db) => recordPosition(db, id, place), 'log'),
    signOff: () => store.write((db) => deleteFollower(db, id), 'log'),
    callRoll: () => store.read((db) => readLagging(db, id), 'log'),
    strikeOff: (place) => store.write((db) => strikeOffBehind(db, place), 'log'),
  };
}
