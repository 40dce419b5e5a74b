import { setImmediate } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from 'better-sqlite3';
import { inBackground } from '../../base/background.js';
import { systemCodeOf } from '../../base/errors.js';
import { TIME_LIMITS } from '../../base/time.js';
import { asOutage } from '../failure.js';
import { type Db, laneOf, type Store, type Work } from '../store.js';

/** Not the one of node:timers/promises, which Next.js 16.1 replaces with a function that calls itself. */
const nextTurn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

interface Job {
  work: Work<unknown>;
  deadline: number;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

const LARGEST_GROUP = 128;

/**
 * Writes that arrive together share one transaction, and so one wait for the disk. Each has its own savepoint,
 * so that one failure undoes only its own work, and none is answered before the commit.
 */
export function createGroupCommit(
  database: Database,
  db: Db,
): { write: Store['write']; idle(): Promise<void> } {
  // IMMEDIATE takes the write lock now. A plain BEGIN would fail midway if another process had written meanwhile.
  const begin = database.prepare('BEGIN IMMEDIATE');
  const commit = database.prepare('COMMIT');
  const savepoint = database.prepare('SAVEPOINT job');
  const release = database.prepare('RELEASE job');
  const undo = database.prepare('ROLLBACK TO job');

  let waiting: Job[] = [];
  let draining: Promise<void> | undefined;

  async function drain(): Promise<void> {
    while (waiting.length > 0) {
      await nextTurn();
      if (tryToBegin()) await runGroup(waiting.splice(0, LARGEST_GROUP));
      else await sleep(1 + Math.random() * 4);
    }
    draining = undefined;
  }

  /** SQLite's own wait for the lock would block the event loop, so the waiting is done here. */
  function tryToBegin(): boolean {
    try {
      begin.run();
      return true;
    } catch (error) {
      const now = performance.now();
      const mayWait = (job: Job): boolean =>
        systemCodeOf(error).startsWith('SQLITE_BUSY') && job.deadline > now;
      for (const job of waiting) if (!mayWait(job)) job.reject(asOutage(error));
      waiting = waiting.filter(mayWait);
      abandon();
      return false;
    }
  }

  async function runGroup(jobs: Job[]): Promise<void> {
    try {
      const answers = [];
      for (const job of jobs) answers.push(await runJob(job));
      commit.run();
      for (const answer of answers) answer();
    } catch (error) {
      for (const job of jobs) job.reject(asOutage(error));
      abandon();
    }
  }

  function abandon(): void {
    try {
      if (database.inTransaction) database.exec('ROLLBACK');
    } catch {
      // The disk is failing. The next BEGIN then fails too, and this is tried again.
    }
  }

  async function runJob(job: Job): Promise<() => void> {
    savepoint.run();
    try {
      const result = await job.work(db);
      release.run();
      return () => job.resolve(result);
    } catch (error) {
      // After some errors, a full disk among them, SQLite has undone the whole group's work.
      if (!database.inTransaction) throw error;
      undo.run();
      release.run();
      return () => job.reject(asOutage(error));
    }
  }

  return {
    write: (work, lane = 'request') =>
      new Promise((resolve, reject) => {
        const deadline = performance.now() + TIME_LIMITS[laneOf(lane)];
        waiting.push({ work, deadline, resolve, reject });
        draining ??= inBackground(drain);
      }),
    idle: () => draining ?? Promise.resolve(),
  };
}
