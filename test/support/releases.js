import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, runFolder } from './folders.js';
import { IS_QUICK } from './quick.js';

/** The releases that must go on working beside this code, on one store. */
export const RELEASES = [
  { version: '1.0', commit: '0ac02ada1aac943281db4ceaf5df1286d1f55866' },
  { version: '1.5', commit: 'f18257762b221cb658462a9169b8c7dcf20c7d1f' },
];

/** False without git, in a tarball and in a shallow clone. The quick run does not look. */
export function isInHistory({ commit }) {
  return !IS_QUICK && spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;
}

/** The folder of a release. It is built from git once in a run, when it is first asked for. */
export function folderOf({ commit }) {
  const folder = join(runFolder(), commit);
  if (existsSync(folder)) return folder;
  const built = build(commit);
  try {
    renameSync(built, folder);
  } catch (error) {
    // Unless another test file has finished the same build first.
    if (!existsSync(folder)) throw error;
  }
  return folder;
}

/** The path of a release's command. */
export const commandOf = (release) => join(folderOf(release), 'dist/cli/main.js');

/** The text of a release's `/retoken.js`. */
export const clientOf = (release) => readFileSync(join(folderOf(release), 'dist/retoken.browser.js'), 'utf8');

function build(commit) {
  const cwd = mkdtempSync(join(runFolder(), 'building-'));
  const run = (program, ...args) => execFileSync(program, args, { cwd, stdio: 'pipe' });
  run('git', '-C', ROOT, 'archive', '--output', join(cwd, 'source.tar'), commit);
  run('tar', '-xf', 'source.tar');

  if (hasDependenciesOf(cwd)) {
    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'), 'junction');
    // The type packages here may be newer than the release. Checking types changes nothing in what is built.
    const config = join(cwd, 'tsconfig.json');
    writeFileSync(config, readFileSync(config, 'utf8').replace('"strict":', '"noCheck": true, $&'));
    run(process.execPath, 'scripts/build.js');
  } else {
    // This builds too.
    run('npm', 'ci', '--include=dev');
  }
  return cwd;
}

/** Whether this checkout has installed every production dependency at the version in that folder's lock file. */
function hasDependenciesOf(folder) {
  const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
  const ours = readJson(ROOT, 'package-lock.json').packages;
  return Object.entries(readJson(folder, 'package-lock.json').packages).every(
    ([path, { version, dev, optional }]) => {
      if (path === '' || dev) return true;
      if (existsSync(join(ROOT, path))) return readJson(ROOT, path, 'package.json').version === version;
      // One for another platform, which npm has left out.
      return optional && ours[path]?.version === version;
    },
  );
}
