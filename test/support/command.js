import { join } from 'node:path';
import { envNameOf } from '../../dist/config/schema.js';
import { ROOT, tempFolder } from './folders.js';
import { clientFor } from './http.js';
import { launch } from './programs.js';
import { eventually } from './waiting.js';

export const COMMAND = join(ROOT, 'dist/cli/main.js');

/** The environment without any settings of its own, plus `settings`, which are named in camelCase. */
export function environment(settings = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(RETOKEN_|NODE_ENV$|NODE_OPTIONS$)/.test(name),
  );
  const given = Object.entries(settings).filter(([, value]) => value !== undefined);
  return Object.fromEntries([
    ...inherited,
    ...(process.env.TEST_NODE_OPTIONS ? [['NODE_OPTIONS', process.env.TEST_NODE_OPTIONS]] : []),
    ...given.map(([name, value]) => [envNameOf(name), String(value)]),
  ]);
}

/** Waits for a launched server to print `pattern`, and gives the match. Throws if it ends first. */
export const whenStarted = (running, pattern) =>
  eventually(
    'the server listens',
    () => {
      if (!running.isRunning()) throw new Error(`The server did not start: ${running.output.stderr}`);
      return pattern.exec(running.output.stdout);
    },
    120_000,
  );

/** Waits for a launched `serve` to print its address, and adds a client for it. */
export async function whenListening(running) {
  const [, url] = await whenStarted(running, /listening on (\S+)\n/);
  return { ...running, url, api: clientFor(url) };
}

/**
 * An empty folder in which to run the built command, with `settings` in its environment.
 * - `run(args, {input, settings})` resolves to `{code, stdout, stderr}`.
 * - `serve({args, settings})` resolves to `{url, api, child, output, kill}`, on a free port with registration open.
 *
 * Both also take `env`, for variables that are not settings, and `command`, for the path of another build.
 */
export function deployment(t, shared = {}) {
  const folder = tempFolder(t);

  function start(args, { settings, env, command = COMMAND, ...options } = {}) {
    const running = launch(process.execPath, [command, ...args], {
      cwd: folder,
      env: { ...environment({ ...shared, ...settings }), ...env },
      ...options,
    });
    t.teardown(() => running.kill());
    return running;
  }

  return {
    folder,
    run: (args, options) => start(args, options).exited,
    serve: ({ args = [], settings, ...options } = {}) =>
      whenListening(
        start(['serve', ...args], {
          settings: { port: 0, registration: 'open', ...shared, ...settings },
          ...options,
        }),
      ),
  };
}
