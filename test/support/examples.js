import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { environment, whenListening } from './command.js';
import { ROOT, runFolder, tempFolder } from './folders.js';
import { launch } from './programs.js';

const noteOf = (path) => join(runFolder(), `ran-${path.replace(/\W/g, '-')}`);

/** Call it once an example, such as `examples/script.js`, has done its work. It counts if the test then passes. */
export function noteRun(t, path) {
  t.teardown(() => t.passed && writeFileSync(noteOf(path), ''));
}

export const hasBeenRun = (path) => existsSync(noteOf(path));

/** Runs a file of examples/ in an empty folder and on a free port until the test ends. */
export async function runExample(t, file, settings, env) {
  const cwd = tempFolder(t);
  const loader = file.endsWith('.ts') ? ['--import', import.meta.resolve('tsx')] : [];
  const running = launch(process.execPath, [...loader, join(ROOT, 'examples', file)], {
    cwd,
    env: { ...environment({ port: 0, ...settings }), ...env },
  });
  t.teardown(() => running.kill());
  const listening = await whenListening(running);
  noteRun(t, `examples/${file}`);
  return { ...listening, cwd };
}
