// scripts/test.js runs this after all the other tests.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { hasBeenRun } from '../support/examples.js';
import { ROOT } from '../support/folders.js';
import { filesIn } from '../support/manual.js';
import { testWith } from '../support/skipping.js';

const test = testWith(process.env.TEST_OTHERS_HAVE_RUN, 'a run with --all in which nothing else is skipped');

test('each file in examples/ has been run, by a test that passed', (t) => {
  const files = filesIn('examples', /./).filter((path) => statSync(join(ROOT, path)).isFile());
  t.not(files.length, 0);
  t.deepEqual(
    files.filter((path) => !hasBeenRun(path)),
    [],
  );
});
