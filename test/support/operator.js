import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startApp } from './app.js';
import { COMMAND, deployment, environment } from './command.js';
import { findProgram } from './programs.js';
import { runInReusedProcess } from './reused-command.js';
import { testWith } from './skipping.js';
import { sqliteStore } from './stores.js';
import { eventually } from './waiting.js';

const SCRIPT = process.platform === 'linux' && findProgram('script');

/** Declares a test that uses `onTerminal`. */
export const testOnTerminal = testWith(SCRIPT, 'script from util-linux');

/**
 * The command, on a store that may not exist yet.
 * - `run(args, {input, settings})` reuses a process. Where the process is the point, `runAlone` starts one.
 * - `json(...args)` runs it with `--json`, and gives what it printed.
 * - `file(name, content)` writes a file into its folder, and gives the name.
 * - `onTerminal(args, ...[prompt, keys])` types the keys at each prompt, and gives `{code, screen}`.
 */
export function commandOn(t, store = sqliteStore(t)) {
  const { folder, run: runAlone, serve } = deployment(t, store);
  const run = (args, { settings, input } = {}) =>
    runInReusedProcess(args, { cwd: folder, env: environment({ ...store, ...settings }), input });

  async function json(...args) {
    const { code, stdout, stderr } = await run([...args, '--json']);
    t.is(code, 0, stderr);
    return JSON.parse(stdout);
  }

  function file(name, content) {
    writeFileSync(join(folder, name), content);
    return name;
  }

  async function onTerminal(args, ...dialogue) {
    const line = [process.execPath, COMMAND, ...args].map((word) => `'${word}'`).join(' ');
    const child = spawn(SCRIPT, ['-qec', `exec ${line}`, '/dev/null'], {
      cwd: folder,
      env: { ...environment(store), SHELL: '/bin/sh' },
    });
    t.teardown(() => child.kill());
    const closed = once(child, 'close');
    let screen = '';
    child.stdout.setEncoding('utf8').on('data', (text) => (screen += text));
    for (const [prompt, keys] of dialogue) {
      await eventually(`the terminal shows ${prompt}`, () => screen.includes(prompt));
      child.stdin.write(keys);
    }
    const [code] = await closed;
    return { code, screen };
  }

  return { folder, store, run, runAlone, serve, json, file, onTerminal };
}

/** An app in this process, as `startApp` gives it, and the command on the same store. */
export async function appAndCommand(t, store = sqliteStore(t), options = {}, setup = {}) {
  return { ...(await startApp(t, { ...store, ...options }, setup)), ...commandOn(t, store) };
}

/** The ways in which editors and spreadsheets save the same text. It must fit Latin-1. */
export function savedForms(text) {
  const crlf = text.replaceAll('\n', '\r\n');
  return Object.entries({
    'UTF-8': Buffer.from(text),
    'no last line end': Buffer.from(text.trimEnd()),
    'UTF-8 with a mark and CRLF': Buffer.from(`\ufeff${crlf}`),
    'CR alone': Buffer.from(text.replaceAll('\n', '\r')),
    'UTF-16': Buffer.from(`\ufeff${crlf}`, 'utf16le'),
    'UTF-16 without a mark': Buffer.from(crlf, 'utf16le'),
    'UTF-16, big-endian': Buffer.from(`\ufeff${crlf}`, 'utf16le').swap16(),
    'Windows-1252': Buffer.from(crlf, 'latin1'),
  });
}
