import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { compile } from '../support/compiler.js';
import { sampleWith } from '../support/manual.js';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';

test('a typed app compiles with only the production dependencies, and every declaration checked', (t) => {
  const cwd = projectWithPackage(t);
  copyFileSync(join(ROOT, 'test/library/typed-app.ts'), join(cwd, 'app.ts'));
  writeFileSync(join(cwd, 'docs.ts'), sampleWith('docs/library.md', 'interface Claims'));
  // Followed, the links would lead to the folder that also has the development dependencies.
  t.is(compile(cwd, '--preserveSymlinks', 'app.ts', 'docs.ts'), '');
});

test("each framework's user is typed", (t) => {
  t.is(compile(ROOT, 'test/library/typed-adapters.ts'), '');
});

test('retoken/next fits the types of Next.js', (t) => {
  t.is(compile(ROOT, '--skipLibCheck', 'test/library/typed-next.ts'), '');
});

test('the types in docs/guard.md compile', (t) => {
  const cwd = projectWithPackage(t, ['@types/express', 'fastify', 'hono']);
  writeFileSync(join(cwd, 'docs.ts'), sampleWith('docs/guard.md', 'declare global'));
  t.is(compile(cwd, '--skipLibCheck', 'docs.ts'), '');
});

test('examples/sessions.ts compiles', (t) => {
  t.is(compile(ROOT, '--skipLibCheck', 'examples/sessions.ts'), '');
});
