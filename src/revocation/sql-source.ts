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

const PAGE_SIZE = 5000;

/** The log as the database has it. */
export function createSqlSource(store: Store, clock: Clock): LogSource & Register {
  const id = randomUUID();

  async function readPage(db: Db, after: number): Promise<Page> {
    const progress = await readProgress(db, id, { after, now: clock(), limit: PAGE_SIZE });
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
    read: (after, anew) => store.read((db) => readPage(db, after), 'log', anew),
    record: (place) => store.write((db) => recordPosition(db, id, place), 'log'),
    signOff: () => store.write((db) => deleteFollower(db, id), 'log'),
    callRoll: () => store.read((db) => readLagging(db, id), 'log'),
    strikeOff: (place) => store.write((db) => strikeOffBehind(db, place), 'log'),
  };
}
