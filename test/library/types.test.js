import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';

test('a typed app compiles with only the production dependencies, and every declaration checked', async (t) => {
  const cwd = projectWithPackage(t);
  copyFileSync(join(ROOT, 'test/library/typed-app.ts'), join(cwd, 'app.ts'));
  const docs = readFileSync(join(ROOT, 'docs/library.md'), 'utf8');
  writeFileSync(join(cwd, 'docs.ts'), /^```ts\n(.*?)^```$/ms.exec(docs)[1]);
  // Followed, the links would lead to the folder that also has the development dependencies.
  const flags = '--preserveSymlinks --noEmit --strict --module nodenext --target es2022 --types node';
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const { code, stdout } = await launch(process.execPath, [tsc, ...flags.split(' '), 'app.ts', 'docs.ts'], {
    cwd,
  }).exited;
  t.deepEqual({ code, stdout }, { code: 0, stdout: '' });
});
