// An install that lacks a part says which, and what to do. None of it is the database's fault.
import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { environment } from '../support/command.js';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';

const test = onlyWithAll(ava);

/** The code and the message of the error with which a program stops. It runs `first` first. */
async function failureIn(cwd, first = '') {
  const program = `${first}
    import('retoken').then(({ createRetoken }) => createRetoken())
      .then((auth) => auth.close(), ({ code, message }) => console.log(code, message));`;
  return (await launch(process.execPath, ['-e', program], { cwd }).exited).stdout;
}

/** A project in which the package `name` has only these of its files. */
function projectWithPartOf(t, name, files) {
  const cwd = projectWithPackage(t);
  const path = join('node_modules', name);
  rmSync(join(cwd, path));
  for (const file of files)
    cpSync(join(ROOT, path, file), join(cwd, path, file), { recursive: true, dereference: true });
  return cwd;
}
const withUnbuiltSqlite = (t) => projectWithPartOf(t, 'better-sqlite3', ['package.json', 'lib']);

test('if the install script of better-sqlite3 was skipped, the library and the commands give the cure', async (t) => {
  const cwd = withUnbuiltSqlite(t);
  const cure = /The native module better-sqlite3 cannot be loaded \(Could not locate .*pnpm approve-builds/;
  const failure = await failureIn(cwd);
  t.regex(failure, /^invalid_setting [^\n]*\n$/);
  t.regex(failure, cure);

  writeFileSync(join(cwd, 'data/retoken.db'), 'a store');
  for (const args of [['serve'], ['backup', 'copy.db']]) {
    const command = ['node_modules/retoken/dist/cli/main.js', ...args];
    const { code, stderr } = await launch(process.execPath, command, { cwd, env: environment({ port: 0 }) })
      .exited;
    t.not(code, 0);
    t.regex(stderr, cure);
    t.notRegex(stderr, /^\s+at /m);
  }
});

test('a SQLite binary for another platform gets the same cure', async (t) => {
  const cwd = withUnbuiltSqlite(t);
  const folder = join(cwd, 'node_modules/better-sqlite3/build/Release');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'better_sqlite3.node'), 'for another platform');
  t.regex(await failureIn(cwd), /^invalid_setting The native module better-sqlite3 .*npm rebuild/);
});

test('in Bun or Deno, where no build would help, the cure is Node or PostgreSQL', async (t) => {
  const cwd = withUnbuiltSqlite(t);
  for (const runtime of ['bun', 'deno'])
    t.regex(
      await failureIn(cwd, `process.versions.${runtime} = '2.0.0';`),
      /^invalid_setting The native module better-sqlite3 .*with Node, or .*PostgreSQL\.\n$/,
    );
});

test("without Argon2's binary, a program stops at the start, and gives the cure", async (t) => {
  const cwd = projectWithPartOf(t, '@node-rs/argon2', ['package.json', 'index.js']);
  for (const name of readdirSync(join(cwd, 'node_modules/@node-rs')))
    if (name !== 'argon2') rmSync(join(cwd, 'node_modules/@node-rs', name));
  t.regex(await failureIn(cwd), /^invalid_setting The native module @node-rs\/argon2 .*--omit=optional/);
});

for (const [what, path] of Object.entries({
  folder: 'migrations',
  'inner folder': 'migrations/compatible',
  file: 'migrations/0001_initial.js',
})) {
  test(`without the migrations' ${what}, the error says so`, async (t) => {
    const cwd = projectWithPackage(t);
    rmSync(join(cwd, 'node_modules/retoken', path), { recursive: true });
    t.regex(
      await failureIn(cwd),
      /^invalid_setting Retoken's migrations are missing from .*retoken.migrations/,
    );
  });
}
