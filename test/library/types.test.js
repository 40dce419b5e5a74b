import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { exampleWith } from '../support/examples.js';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';

async function compile(cwd, ...args) {
  const flags = '--ignoreConfig --noEmit --strict --module nodenext --target es2022 --types node';
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const { code, stdout } = await launch(process.execPath, [tsc, ...flags.split(' '), ...args], { cwd })
    .exited;
  return { code, stdout };
}

test('a typed app compiles with only the production dependencies, and every declaration checked', async (t) => {
  const cwd = projectWithPackage(t);
  copyFileSync(join(ROOT, 'test/library/typed-app.ts'), join(cwd, 'app.ts'));
  const docs = readFileSync(join(ROOT, 'docs/library.md'), 'utf8');
  writeFileSync(join(cwd, 'docs.ts'), /^```ts\n(.*?)^```$/ms.exec(docs)[1]);
  // Followed, the links would lead to the folder that also has the development dependencies.
  t.deepEqual(await compile(cwd, '--preserveSymlinks', 'app.ts', 'docs.ts'), { code: 0, stdout: '' });
});

test("each framework's user is typed", async (t) => {
  t.deepEqual(await compile(ROOT, 'test/library/typed-adapters.ts'), { code: 0, stdout: '' });
});

test('the types in docs/frameworks.md compile', async (t) => {
  const cwd = projectWithPackage(t, ['@types/express', 'fastify', 'hono']);
  writeFileSync(join(cwd, 'docs.ts'), exampleWith('docs/frameworks.md', 'declare global'));
  t.deepEqual(await compile(cwd, '--skipLibCheck', 'docs.ts'), { code: 0, stdout: '' });
});

test('examples/sessions.ts compiles', async (t) => {
  t.deepEqual(await compile(ROOT, '--skipLibCheck', 'examples/sessions.ts'), { code: 0, stdout: '' });
});
