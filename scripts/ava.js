import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';

/** Runs AVA once, and gives `{passed, failed, skipped}` from its own summary. */
export async function runAva(args, { node = process.execPath, env } = {}) {
  const colour = process.stdout.isTTY ? ['--color'] : [];
  const ava = spawn(node, ['node_modules/ava/entrypoints/cli.mjs', ...colour, ...args], {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { ...process.env, ...env },
  });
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

  return {
    // AVA leaves the passes out of its summary if anything failed.
    passed: count('tests? passed') || (report.match(/^ {2}[✔√] /gm)?.length ?? 0),
    // A test file that crashes or cannot be loaded fails the run without any one test having failed.
    failed: count('(?:test|hook)s? failed|uncaught|unhandled|tests? remained') || (status === 0 ? 0 : 1),
    skipped: count('tests? (?:skipped|todo)'),
  };
}
