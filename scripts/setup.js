// Installs and builds what is missing, so that `npm start`, `npm test` and `npm pack` each work in a fresh clone.
// Everything goes to standard error, which keeps `npm run revoke -- --json` fit for a pipe.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { BUILD_INPUTS, BUILD_STAMP, isCurrent } from './fingerprint.js';

const REPORT_EVERY_MS = 10_000;
const SQLITE_BUILD = 'node_modules/better-sqlite3/build';

/** `activity()` tells what is going on, for as long as the command takes. */
async function run(command, activity) {
  const start = Date.now();
  const report = () => console.error(`Still ${activity()} (${Math.round((Date.now() - start) / 1000)} s).`);
  const timer = setInterval(report, REPORT_EVERY_MS);
  const [status] = await once(spawn(command, { shell: true, stdio: ['ignore', 2, 2] }), 'exit');
  clearInterval(timer);
  if (status !== 0) process.exit(status ?? 1);
}

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

function isInstalled() {
  const { dependencies, devDependencies } = readJson('package.json');
  const locked = readJson('package-lock.json').packages;
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const manifest = `node_modules/${name}/package.json`;
    return existsSync(manifest) && readJson(manifest).version === locked[`node_modules/${name}`]?.version;
  });
}

const isCompilingSqlite = () =>
  existsSync(`${SQLITE_BUILD}/config.gypi`) && !existsSync(`${SQLITE_BUILD}/Release/better_sqlite3.node`);

// `prepare` also ends every install. Whatever that has left in node_modules, a second one must not start inside it.
const isPrepare = process.env.npm_lifecycle_event === 'prepare';

if (isPrepare ? !existsSync('node_modules') : !isInstalled()) {
  console.error('Installing dependencies. If SQLite has to be compiled, this takes a few minutes.');
  // A nested npm inherits the flags of the outer one, such as those of `npm pack --dry-run`.
  await run('npm ci --include=dev --dry-run=false --global=false --foreground-scripts=false', () =>
    isCompilingSqlite() ? 'compiling SQLite' : 'installing',
  );
}
if (!isCurrent(BUILD_STAMP, BUILD_INPUTS)) {
  console.error(
    `Compiling the TypeScript, since dist/ is ${existsSync('dist') ? 'out of date' : 'missing'}.`,
  );
  await run('node scripts/build.js', () => 'compiling the TypeScript');
}
