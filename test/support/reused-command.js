import { once } from 'node:events';
import { join } from 'node:path';
import { environment } from './command.js';
import { launch } from './programs.js';

const idle = [];

const startLoop = () =>
  launch(process.execPath, [join(import.meta.dirname, 'command-loop.js')], {
    env: environment(),
    stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
    serialization: 'advanced',
  });

/**
 * Runs a command in a process that has loaded the code already, which saves most of its time. Resolves to
 * `{code, stdout, stderr}`.
 */
export async function runInReusedProcess(args, { cwd, env, input = '' }) {
  const loop = idle.pop() ?? startLoop();
  const { child } = loop;
  const handles = [child, child.channel, child.stdout, child.stderr];
  for (const handle of handles) handle.ref();
  child.send({ args: args.map(String), cwd, env, input });

  const answered = once(child, 'message').then(([result]) => {
    // One that is idle must not keep the test file from ending.
    for (const handle of handles) handle.unref();
    idle.push(loop);
    return result;
  });
  return Promise.race([answered, loop.exited]);
}
