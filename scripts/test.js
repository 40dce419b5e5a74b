// `npm test` runs the quick tests, and `npm test -- --all` every test. Other arguments, such as a file, go to AVA, and
// then nothing is left out. It ends with one line of totals.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { runFolder } from '../test/support/folders.js';
import { NEWEST_NODE, onNewestNode } from '../test/support/newest-node.js';
import { POSTGRES, startPostgres } from '../test/support/postgres.js';
import { folderOf, isInHistory, RELEASES } from '../test/support/releases.js';
import { runAva } from './ava.js';

const ALSO_ON_NEWEST_NODE = [
  'test/adapters/{conformance,main-job,old-versions}.test.js',
  'test/e2e/service.test.js',
];
const ALSO_ON_NEWEST_POSTGRES = [
  'test/store/{store,postgres,exposure,long-log,connection-limit}.test.js',
  'test/e2e/{cluster,failover}.test.js',
];
/** It judges what the others have run. */
const LAST = 'test/docs/examples.test.js';

async function runEverything() {
  for (const release of RELEASES.filter(isInHistory)) folderOf(release);
  const postgres = !process.env.TEST_DATABASE_URL && POSTGRES ? await startPostgres() : undefined;
  const env = postgres && { TEST_DATABASE_URL: postgres.url };
  const results = [await runAva(['test/**/*.test.js', `!${LAST}`], { env }).finally(() => postgres?.stop())];
  results.push(await runAva([LAST], { env: { TEST_OTHERS_HAVE_RUN: results[0].skipped ? '' : '1' } }));
  if (NEWEST_NODE) {
    const { version, ...how } = onNewestNode();
    console.log(`\nOn Node ${version}:`);
    results.push(await runAva(ALSO_ON_NEWEST_NODE, how));
  }
  const { TEST_NEWEST_POSTGRES: newest } = process.env;
  if (newest) {
    console.log(`\nOn ${execFileSync(newest, ['--version'], { encoding: 'utf8' }).trim()}:`);
    const env = { TEST_POSTGRES: newest, TEST_DATABASE_URL: '' };
    results.push(await runAva(ALSO_ON_NEWEST_POSTGRES, { env }));
  }
  return results;
}

/** Writes a file for each folder of tests, which declares all its quick ones. */
function runQuick() {
  const entries = mkdtempSync('test/quick-run-');
  process.on('exit', () => rmSync(entries, { recursive: true }));
  const files = readdirSync('test', { recursive: true }).filter((path) => path.endsWith('.test.js'));
  for (const folder of new Set(files.map((path) => path.split(sep)[0]))) {
    const code = `import { declareFolder } from '../support/together/folder.js';

await declareFolder('${folder}');
`;
    writeFileSync(join(entries, `${folder}.js`), code);
  }
  return runAva([], { env: { TEST_QUICK: entries } });
}

async function run(args) {
  if (args.length === 0) return [await runQuick()];
  const forAva = args.filter((arg) => arg !== '--all');
  return forAva.length === 0 ? runEverything() : [await runAva(forAva)];
}

runFolder();
// Otherwise a signal would end this process without its clearing up.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const results = await run(process.argv.slice(2));
// The end of a log is what people read, and often all that is kept of it.
for (const { failed, summary } of results.slice(0, -1))
  if (failed > 0) console.log(`\nFailed above:\n${summary}`);
const [passed, failed, skipped] = ['passed', 'failed', 'skipped'].map((what) =>
  results.reduce((sum, result) => sum + result[what], 0),
);
console.log(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ''}`);
process.exitCode = failed > 0 || passed === 0 || (skipped > 0 && process.env.TEST_FAIL_ON_SKIP) ? 1 : 0;
