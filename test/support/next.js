// Builds examples/next, with the package installed, and runs it.
import {
  appendFileSync,
  copyFileSync,
  cpSync,
  existsSync,
  linkSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { COMMAND, environment, whenStarted } from './command.js';
import { ROOT, runFolder, tempFolder } from './folders.js';
import { clientFor, freePort, PASSWORD } from './http.js';
import { copyPackage } from './installed.js';
import { read } from './manual.js';
import { withoutNpm } from './npm.js';
import { launch, launchGroup } from './programs.js';

const NEXT = 'node_modules/next/dist/bin/next';
const QUIET = { NEXT_TELEMETRY_DISABLED: '1' };

/** With hard links where the disk allows them, since Next.js alone has 300 MB. */
function copyQuickly(from, to) {
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    if (entry.isDirectory()) copyQuickly(source, target);
    else if (entry.isFile()) {
      try {
        linkSync(source, target);
      } catch {
        copyFileSync(source, target);
      }
    }
  }
}

/** Puts the package in a project, with all that it and `others` need. Next.js would follow symbolic links out of the project. */
function install(folder, others) {
  copyPackage(folder);

  const { packages } = JSON.parse(read('package-lock.json'));
  const seen = new Set();
  function add(name, user = '') {
    const path = join(user, 'node_modules', name);
    if (!packages[path]) return user && add(name, user.replace(/\/?node_modules\/(@[^/]+\/)?[^/]+$/, ''));
    if (seen.has(path) || !existsSync(join(ROOT, path))) return;
    seen.add(path);
    if (!existsSync(join(folder, path))) copyQuickly(join(ROOT, path), join(folder, path));
    const { dependencies, optionalDependencies } = packages[path];
    for (const needed of Object.keys({ ...dependencies, ...optionalDependencies })) add(needed, path);
  }
  for (const name of [...Object.keys(packages[''].dependencies), ...others]) add(name);
}

const newFolder = () => mkdtempSync(join(runFolder(), 'next-'));

async function succeed(command, args, options) {
  const { code, stdout, stderr } = await launch(command, args, options).exited;
  if (code !== 0) throw new Error(`${args.join(' ')} failed:\n${stdout}\n${stderr}`);
}

/** Adds the files of test/examples/next-extras, and keeps the proxy away from those below /bare. */
function addExtras(cwd) {
  cpSync(join(ROOT, 'test/examples/next-extras'), cwd, { recursive: true });
  for (const path of ['demo.png', 'bare/demo.png'])
    cpSync(join(ROOT, 'docs/demo.png'), join(cwd, 'public', path));
  appendFileSync(join(cwd, 'proxy.js'), "export const config = { matcher: '/((?!bare/).*)' };\n");
}

/** What a deployment copies. The project is then deleted, so that nothing can be found there. */
function takeStandalone(project) {
  const cwd = join(newFolder(), 'app');
  renameSync(join(project, '.next/standalone'), cwd);
  for (const name of ['.next/static', 'public']) renameSync(join(project, name), join(cwd, name));
  rmSync(project, { recursive: true });
  return cwd;
}

async function build({ config, extras, only, version }) {
  const cwd = newFolder();
  cpSync(join(ROOT, 'examples/next'), cwd, { recursive: true });
  for (const name of only ? readdirSync(join(cwd, 'app')) : [])
    if (!only.includes(name)) rmSync(join(cwd, 'app', name), { recursive: true });
  if (extras) addExtras(cwd);
  if (config) {
    renameSync(join(cwd, 'next.config.js'), join(cwd, 'example.config.js'));
    writeFileSync(
      join(cwd, 'next.config.js'),
      `import example from './example.config.js';\nexport default { ...example, ...${JSON.stringify(config)} };`,
    );
  }
  if (version) {
    const env = withoutNpm();
    const flags = ['--prefer-offline', '--no-audit', '--ignore-scripts'];
    await succeed('npm', ['install', ...flags, `next@${version}`], { cwd, env });
  }
  install(cwd, version ? [] : ['next', 'react', 'react-dom']);

  // Next.js makes `cache` in a container, for its own preferences.
  const before = [...readdirSync(cwd), '.next', 'cache'];
  await succeed(process.execPath, [NEXT, 'build'], { cwd, env: { ...environment(), ...QUIET } });
  const made = readdirSync(cwd).filter((name) => !before.includes(name));
  const isStandalone = config?.output === 'standalone';
  return { cwd: isStandalone ? takeStandalone(cwd) : cwd, isStandalone, made };
}

/**
 * Returns the function that gives a build of the example, which is made when a test first asks. It has `made`, the names that
 * the build has added to the project besides its output.
 * - `config` is laid over next.config.js, and `extras` adds more pages.
 * - `only` lists what stays in app/.
 * - `version` is another version of Next.js, from the registry.
 */
export function builtOnce(how = {}) {
  let built;
  return (t) => {
    t.timeout(15 * 60_000);
    return (built ??= build(how));
  };
}

/** Serves a build until the test ends, on a new store that has the user `demo`. `addUser(name, ...flags)` adds another. */
export async function serve(t, built, { settings = { dataDir: tempFolder(t) }, env } = {}) {
  const { cwd, isStandalone } = await built(t);
  const addUser = (...args) =>
    succeed(process.execPath, [COMMAND, 'users', 'add', ...args, '--password-stdin'], {
      env: environment(settings),
      input: PASSWORD,
    });
  const port = await freePort();
  const running = launchGroup(
    t,
    process.execPath,
    isStandalone ? ['server.js'] : [NEXT, 'start', '-H', '127.0.0.1'],
    {
      cwd,
      env: { ...environment(settings), ...QUIET, HOSTNAME: '127.0.0.1', PORT: port, ...env },
    },
  );
  t.teardown(() => t.passed || t.log(running.output.stderr));
  await addUser('demo');
  await whenStarted(running, /Ready/);
  const url = `http://127.0.0.1:${port}`;
  return { url, api: clientFor(url), output: running.output, addUser };
}
