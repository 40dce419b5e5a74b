// Most test files take longer to load the product than to test it. So the quick run has one process for each folder.
import { readdirSync } from 'node:fs';
import { register } from 'node:module';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { ROOT } from '../folders.js';
import { FILES_ONLY_WITH_ALL } from '../quick.js';
import { collected } from './collector.js';

/** Declares the tests of every file in a folder of test/, to run one at a time. */
export async function declareFolder(folder) {
  register('./hooks.js', import.meta.url);
  const tests = [];
  for (const file of readdirSync(join(ROOT, 'test', folder), { recursive: true }).sort()) {
    const name = basename(file, '.test.js');
    if (!file.endsWith('.test.js') || FILES_ONLY_WITH_ALL.includes(`${folder}/${name}`)) continue;
    await import(pathToFileURL(join(ROOT, 'test', folder, file)));
    tests.push(...collected.tests.splice(0).map(({ title, run }) => [`${name} › ${title}`, run]));
  }
  // AVA wants them all in one go.
  for (const [title, run] of tests) test.serial(title, run);
  for (const cleanup of collected.cleanups) test.after.always(cleanup);
}
