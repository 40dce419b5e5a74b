import type Database from 'better-sqlite3';
import { loadNative } from '../../base/package-files.js';

const CURE =
  'bun' in process.versions || 'deno' in process.versions
    ? 'It works only in Node. Run this with Node, or keep the store in PostgreSQL.'
    : 'Its install script must run, with this version of Node. With pnpm, run "pnpm approve-builds". With npm, run ' +
      '"npm rebuild better-sqlite3", after "npm install-scripts approve better-sqlite3" if npm has skipped the script.';

export function loadSqlite(): typeof Database {
  return loadNative('better-sqlite3', CURE, (from) => {
    // Deno 2.8 would not throw, but end the process with a linker's error.
    if ('deno' in process.versions) throw new Error('Deno has no support for it');
    const Driver = from.sqlite();
    // It looks for its binary only when the first database is opened.
    new Driver(':memory:').close();
    return Driver;
  });
}
