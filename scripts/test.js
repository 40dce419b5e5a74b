// `npm test`: runs AVA with any arguments given, and ends with one line of totals taken from AVA's own summary.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';

const colour = process.stdout.isTTY ? ['--color'] : [];
const ava = spawn(
  process.execPath,
  ['node_modules/ava/entrypoints/cli.mjs', ...colour, ...process.argv.slice(2)],
  {
    stdio: ['ignore', 'pipe', 'inherit'],
  },
);
let output = '';
ava.stdout.setEncoding('utf8').on('data', (text) => {
  process.stdout.write(text);
  output += text;
});
const [status] = await once(ava, 'close');

const report = stripVTControlCharacters(output);
const summary = report.split(/^ {2}─$/m).at(-1);
const count = (what) =>
  [...summary.matchAll(new RegExp(`^ {2}(\\d+) (?:${what})`, 'gm'))].reduce(
    (sum, [, number]) => sum + Number(number),
    0,
  );

// AVA leaves the passes out of its summary if anything failed.
const passed = count('tests? passed') || (report.match(/^ {2}[✔√] /gm)?.length ?? 0);
const skipped = count('tests? (?:skipped|todo)');
// A test file that crashes or cannot be loaded fails the run without any one test having failed.
const failed = count('(?:test|hook)s? failed|uncaught|unhandled|tests? remained') || (status === 0 ? 0 : 1);

console.log(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ''}`);
process.exitCode = failed > 0 || passed === 0 || (skipped > 0 && process.env.TEST_FAIL_ON_SKIP) ? 1 : 0;
