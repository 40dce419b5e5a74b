import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { dirname } from 'node:path';
import type Database from 'better-sqlite3';
import { RetokenError, systemCodeOf } from '../../base/errors.js';
import { fileFault } from '../../base/text-file.js';
import { flushFile, flushFolder } from '../data-dir.js';
import { loadSqlite } from './driver.js';

const Driver = loadSqlite();

/**
 * Copies a SQLite store as it stands at one instant, while others go on writing. The copy is for its owner only,
 * appears whole or not at all, and replaces nothing. The store is not migrated, so this can precede an upgrade.
 */
export function backUp(store: string, target: string): void {
  if (fs.existsSync(target))
    throw new RetokenError('invalid_request', `${target} exists. Choose another name.`);
  const draft = `${target}.${randomBytes(6).toString('hex')}.tmp`;
  try {
    createEmpty(draft);
    try {
      withDatabase(store, (database) => database.prepare('vacuum into ?').run(draft));
      const check = withDatabase(draft, (database) => database.pragma('quick_check', { simple: true }));
      if (check !== 'ok') throw new Error('the copy is damaged');
      flushFile(draft);
      // Claims the name, which a rename alone would take from a file that has appeared meanwhile.
      createEmpty(target);
      fs.renameSync(draft, target);
    } finally {
      fs.rmSync(draft, { force: true });
    }
    flushFolder(dirname(target));
  } catch (error) {
    const why = systemCodeOf(error) === 'ENOENT' ? 'its folder does not exist' : fileFault(error);
    throw new RetokenError('unavailable', `Cannot back up ${store} to ${target}: ${why}.`, { cause: error });
  }
}

function withDatabase<T>(file: string, work: (database: Database.Database) => T): T {
  const database = new Driver(file, { fileMustExist: true });
  try {
    return work(database);
  } finally {
    database.close();
  }
}

function createEmpty(file: string): void {
  fs.closeSync(fs.openSync(file, 'wx', 0o600));
}
