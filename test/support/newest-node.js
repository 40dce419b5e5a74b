import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { ROOT, runFolder } from './folders.js';
import { withoutNpm } from './npm.js';

/** The path of the program. Its headers and its npm must be where an install puts them. */
export const NEWEST_NODE = process.env.TEST_NEWEST_NODE;

const DRIVER = join(ROOT, 'node_modules/better-sqlite3');
const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'retoken-sqlite');

export const versionOfNewestNode = () =>
  execFileSync(NEWEST_NODE, ['-p', 'process.versions.node'], { encoding: 'utf8' }).trim();

/** The installed SQLite driver fits only the Node that installed it. This compiles it for the newest, once. */
function sqliteFor(major, bin) {
  const { version } = JSON.parse(readFileSync(join(DRIVER, 'package.json'), 'utf8'));
  const binary = join(CACHE, `better-sqlite3-${version}-node-${major}.node`);
  if (existsSync(binary)) return binary;

  console.error(`Compiling SQLite for Node ${major}. This takes a few minutes, once.`);
  const cwd = join(runFolder(), 'better-sqlite3');
  for (const name of ['binding.gyp', 'deps', 'src'])
    cpSync(join(DRIVER, name), join(cwd, name), { recursive: true });
  const gyp = join(bin, '../lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js');
  const args = [gyp, 'rebuild', '--release', '--jobs=max', `--nodedir=${dirname(bin)}`];
  // Flags that `npm test` has put into the environment would win over these.
  const env = withoutNpm();
  execFileSync(NEWEST_NODE, args, { cwd, env, stdio: 'pipe' });
  mkdirSync(CACHE, { recursive: true });
  cpSync(join(cwd, 'build/Release/better_sqlite3.node'), binary);
  return binary;
}

/** Gives the `node` to start, its `version`, and the `env` in which it and all that it starts work. */
export function onNewestNode() {
  const version = versionOfNewestNode();
  const bin = dirname(realpathSync(NEWEST_NODE));
  const preload = `--require ${JSON.stringify(join(import.meta.dirname, 'other-sqlite.cjs'))}`;
  const env = {
    PATH: `${bin}${delimiter}${process.env.PATH}`,
    NODE_OPTIONS: preload,
    TEST_NODE_OPTIONS: preload,
    TEST_SQLITE_BINARY: sqliteFor(parseInt(version), bin),
  };
  return { node: NEWEST_NODE, version, env };
}
