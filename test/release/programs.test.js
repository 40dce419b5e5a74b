// A program written for a release keeps working. Each one in programs/ runs on its own release, which shows that it
// is a fair program, and on this code. If one fails only here, mend the product and leave the program as it is.
import { cpSync, readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { buildSync } from 'esbuild';
import pLimit from 'p-limit';
import { compile } from '../support/compiler.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';
import { folderOf, isInHistory, RELEASES } from '../support/releases.js';

const PROGRAMS = join(import.meta.dirname, 'programs');
const FRAMEWORKS = ['express', 'express4', '@types/express', 'fastify', 'hono', '@hono/node-server'];
const EXTRAS = [...FRAMEWORKS, 'axios', 'koa-compose', 'koa-mount'];

const inTurn = pLimit(availableParallelism());
const cleanups = [];
const wholeFile = { teardown: (cleanup) => cleanups.push(cleanup) };
test.after.always(() => cleanups.forEach((cleanup) => cleanup()));

/** The folder of a release's programs, in a project that has the package from `from`. */
function install(version, typed, from) {
  const project = projectWithPackage(wholeFile, EXTRAS, from);
  cpSync(PROGRAMS, project, { recursive: true });
  const folder = join(project, version);
  buildSync({ entryPoints: typed.map((name) => join(folder, name)), outdir: folder, target: 'node20' });
  return folder;
}

for (const release of RELEASES) {
  const { version, commit } = release;
  const names = readdirSync(join(PROGRAMS, version));
  const typed = names.filter((name) => name.endsWith('.ts'));

  function testOn(build, declare, findPackage) {
    let folder;
    const installed = () => (folder ??= install(version, typed, findPackage()));

    declare(`the TypeScript programs for ${version} compile on ${build}`, (t) => {
      t.is(compile(installed(), '--skipLibCheck', ...typed), '');
    });

    for (const name of names) {
      declare(`${version}/${name} runs on ${build}`, async (t) => {
        const file = join(installed(), name.replace(/\.ts$/, '.js'));
        const options = { cwd: tempFolder(t), env: { ...process.env, NODE_ENV: 'test' }, timeout: 60_000 };
        const { code, stderr } = await inTurn(() => launch(process.execPath, [file], options).exited);
        t.is(code, 0, stderr);
      });
    }
  }

  const skip = (title, run) => test.skip(`${title} (needs git, and commit ${commit.slice(0, 7)})`, run);
  testOn('its own release', isInHistory(release) ? test : skip, () => folderOf(release));
  testOn('this code', test, () => ROOT);
}
