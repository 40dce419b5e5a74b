// `npm test` runs the quick tests, `-- --all` runs every test, and `-- FILE` all of that file. Other arguments go to AVA.
// It ends with one line of totals.
import { runFolder } from '../test/support/folders.js';
import { NEWEST_NODE, onNewestNode } from '../test/support/newest-node.js';
import { POSTGRES, startPostgres } from '../test/support/postgres.js';
import { FILES_ONLY_WITH_ALL } from '../test/support/quick.js';
import { folderOf, isInHistory, RELEASES } from '../test/support/releases.js';
import { runAva } from './ava.js';

const EVERY_FILE = 'test/**/*.test.js';
const ALSO_ON_NEWEST_NODE = [
  'test/adapters/{conformance,main-job,old-versions}.test.js',
  'test/e2e/service.test.js',
];
/** It judges what the others have run. */
const LAST = 'test/docs/examples.test.js';

async function runEverything() {
  for (const release of RELEASES.filter(isInHistory)) folderOf(release);
  const postgres = !process.env.TEST_DATABASE_URL && POSTGRES ? await startPostgres() : undefined;
  const env = postgres && { TEST_DATABASE_URL: postgres.url };
  const results = [await runAva([EVERY_FILE, `!${LAST}`], { env }).finally(() => postgres?.stop())];
  results.push(await runAva([LAST], { env: { TEST_OTHERS_HAVE_RUN: results[0].skipped ? '' : '1' } }));
  if (NEWEST_NODE) {
    const { version, ...how } = onNewestNode();
    console.log(`\nOn Node ${version}:`);
    results.push(await runAva(ALSO_ON_NEWEST_NODE, how));
  }
  return results;
}

async function run(given) {
  const args = given.filter((arg) => arg !== '--all');
  const wantsAll = args.length < given.length;
  if (wantsAll && args.length === 0) return runEverything();
  if (wantsAll || args.some((arg) => /^[^-!]/.test(arg) && /^test\b|\/|\.js\b/.test(arg)))
    return [await runAva(args)];
  const leftOut = FILES_ONLY_WITH_ALL.map((name) => `!test/${name}.test.js`);
  return [await runAva([EVERY_FILE, ...leftOut, ...args], { env: { TEST_QUICK: '1' } })];
}

runFolder();
// Otherwise a signal would end this process without its clearing up.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const results = await run(process.argv.slice(2));
const [passed, failed, skipped] = ['passed', 'failed', 'skipped'].map((what) =>
  results.reduce((sum, result) => sum + result[what], 0),
);
console.log(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ''}`);
process.exitCode = failed > 0 || passed === 0 || (skipped > 0 && process.env.TEST_FAIL_ON_SKIP) ? 1 : 0;
