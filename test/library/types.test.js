import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { sampleWith } from '../support/manual.js';
import { ROOT } from '../support/folders.js';
import { compile, projectWithPackage } from '../support/installed.js';

test('a typed app compiles with only the production dependencies, and every declaration checked', async (t) => {
  const cwd = projectWithPackage(t);
  copyFileSync(join(ROOT, 'test/library/typed-app.ts'), join(cwd, 'app.ts'));
  writeFileSync(join(cwd, 'docs.ts'), sampleWith('docs/library.md', 'interface Claims'));
  // Followed, the links would lead to the folder that also has the development dependencies.
  t.deepEqual(await compile(cwd, '--preserveSymlinks', 'app.ts', 'docs.ts'), { code: 0, stdout: '' });
});

test("each framework's user is typed", async (t) => {
  t.deepEqual(await compile(ROOT, 'test/library/typed-adapters.ts'), { code: 0, stdout: '' });
});

test('the types in docs/guard.md compile', async (t) => {
  const cwd = projectWithPackage(t, ['@types/express', 'fastify', 'hono']);
  writeFileSync(join(cwd, 'docs.ts'), sampleWith('docs/guard.md', 'declare global'));
  t.deepEqual(await compile(cwd, '--skipLibCheck', 'docs.ts'), { code: 0, stdout: '' });
});

test('examples/sessions.ts compiles', async (t) => {
  t.deepEqual(await compile(ROOT, '--skipLibCheck', 'examples/sessions.ts'), { code: 0, stdout: '' });
});
