// Runs before `npm start`, `npm test` and `npm run revoke`, so that each works in a fresh clone.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { BUILD_INPUTS, BUILD_STAMP, isCurrent } from './fingerprint.js';

function run(command) {
  // Its output goes to standard error, which keeps `npm run revoke -- --json` fit for a pipe.
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] });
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

if (!isInstalled()) {
  console.error('Installing dependencies. If SQLite has to be compiled, this takes a minute or two.');
  run('npm ci --include=dev');
}
if (!isCurrent(BUILD_STAMP, BUILD_INPUTS)) run('npm run --silent build');
