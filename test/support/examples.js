import { join } from 'node:path';
import { environment, whenListening } from './command.js';
import { ROOT, tempFolder } from './folders.js';
import { launch } from './programs.js';

/** Runs a file of examples/ in an empty folder and on a free port until the test ends. */
export async function runExample(t, file, settings, env) {
  const cwd = tempFolder(t);
  const loader = file.endsWith('.ts') ? ['--import', import.meta.resolve('tsx')] : [];
  const running = launch(process.execPath, [...loader, join(ROOT, 'examples', file)], {
    cwd,
    env: { ...environment({ port: 0, ...settings }), ...env },
  });
  t.teardown(() => running.kill());
  return { ...(await whenListening(running)), cwd };
}
