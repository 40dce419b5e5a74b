import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of the first of `names` on PATH or in `folders`. */
export function findProgram(names, folders = []) {
  const places = [...process.env.PATH.split(delimiter), ...folders];
  return [names]
    .flat()
    .flatMap((name) => places.map((folder) => join(folder, name)))
    .find(existsSync);
}

const children = new Set();
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/** Starts a process that cannot outlive the test run. `exited` resolves to `{code, signal, stdout, stderr}`. */
export function launch(command, args, { input, ...options } = {}) {
  const child = spawn(command, args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin.on('error', () => {}).end(input);
  children.add(child);

  const exited = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => {
      children.delete(child);
      resolve({ code, signal, ...output });
    });
  });
  return {
    child,
    output,
    exited,
    isRunning: () => children.has(child),
    kill(signal = 'SIGKILL') {
      child.kill(signal);
      return exited;
    },
  };
}

/** The same for a program, such as npm, that starts others: `kill` reaches them all, and so does the test's end. */
export function launchGroup(t, command, args, options) {
  const running = launch(command, args, { ...options, detached: true });
  const kill = (signal = 'SIGKILL') => {
    if (running.isRunning()) process.kill(-running.child.pid, signal);
    return running.exited;
  };
  t.teardown(() => kill());
  return { ...running, kill };
}
