import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { ROOT, tempFolder } from '../support/folders.js';
import { withoutNpm } from '../support/npm.js';
import { launchGroup } from '../support/programs.js';

/** Stands for the real build, which takes many seconds. Like the compiler, it writes to standard output. */
const BUILD = `
  import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
  import 'compiler';
  import { BUILD_INPUTS, BUILD_STAMP, fingerprint } from './fingerprint.js';
  console.log('compiler output');
  appendFileSync('builds', '+');
  mkdirSync('dist/cli', { recursive: true });
  writeFileSync('dist/cli/main.js', '#!/usr/bin/env node\\nconsole.log("ran");', { mode: 0o755 });
  writeFileSync(BUILD_STAMP, fingerprint(BUILD_INPUTS));`;

/** A fresh clone with the real npm scripts, a stand-in build, and one dependency that needs no registry. */
async function freshClone(t) {
  const cwd = tempFolder(t);
  const write = (path, text) => {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), text);
  };
  /** Each has an empty cache: some releases of npx run `prepare` only when they first meet a folder. */
  async function run(command, ...args) {
    const env = {
      ...withoutNpm(),
      npm_config_cache: tempFolder(t),
      npm_config_offline: 'true',
      npm_config_update_notifier: 'false',
    };
    const result = await launchGroup(t, command, args, { cwd, env }).exited;
    t.is(result.code, 0, result.stderr);
    return result;
  }

  for (const path of ['.npmrc', 'scripts', 'tsconfig.json', 'tsconfig.node.json', 'tsconfig.browser.json'])
    if (existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(cwd, path), { recursive: true });
  const { name, type, bin, files, scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const devDependencies = { compiler: 'file:compiler-1.0.0.tgz' };
  write(
    'package.json',
    JSON.stringify({ name, version: '1.0.0', type, bin, files, scripts, devDependencies }),
  );
  write('scripts/build.js', BUILD);
  write('scripts/start.js', 'console.log("started");');
  write('src/index.ts', '');
  write('compiler/package.json', '{"name": "compiler", "version": "1.0.0"}');
  write('compiler/index.js', '');
  await run('npm', 'pack', './compiler');
  await run('npm', 'install', '--package-lock-only', '--ignore-scripts');
  return { run, write, builds: () => readFileSync(join(cwd, 'builds'), 'utf8').length };
}

test('npx builds a clone only if its build is out of date, and then says so', async (t) => {
  const { run, write, builds } = await freshClone(t);
  await run('npm', 'ci');
  t.is(builds(), 1);
  t.like(await run('npx', '--no', 'retoken'), { stdout: 'ran\n', stderr: '' });
  t.is(builds(), 1);

  write('src/index.ts', '// changed');
  const { stdout, stderr } = await run('npx', '--no', 'retoken');
  t.deepEqual([stdout, builds()], ['ran\n', 2]);
  t.regex(stderr, /dist\/ is out of date/);
});

test('npm pack works as the first command in a clone', async (t) => {
  const { run, builds } = await freshClone(t);
  t.is((await run('npm', 'pack', '--silent')).stdout, 'retoken-1.0.0.tgz\n');
  t.regex((await run('tar', '-tzf', 'retoken-1.0.0.tgz')).stdout, /dist\/cli\/main\.js/);
  t.is(builds(), 1);
});

test('a dry run of npm pack in a fresh clone lists a built package', async (t) => {
  const { run } = await freshClone(t);
  const [{ files }] = JSON.parse((await run('npm', 'pack', '--dry-run', '--json')).stdout);
  t.true(files.some(({ path }) => path === 'dist/cli/main.js'));
});

test('npm start says on standard error that it installs and builds, and only when it does', async (t) => {
  const { run } = await freshClone(t);
  const { stdout, stderr } = await run('npm', 'start', '--silent');
  t.is(stdout, 'started\n');
  t.regex(stderr, /Installing dependencies.*Compiling the TypeScript/s);
  t.like(await run('npm', 'start', '--silent'), { stdout: 'started\n', stderr: '' });
});
