import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { newPasswordSchema } from '../accounts/credentials.js';
import { RetokenError } from '../base/errors.js';
import { decodeText } from '../base/text-file.js';
import { argument } from './context.js';

/** Standard input, without its last line end. */
export async function readStdin(): Promise<string> {
  return decodeText(await buffer(process.stdin), 'Standard input').replace(/\n$/, '');
}

/** Asks on the terminal, and gives the answers. With `hidden`, what is typed is not shown. */
export async function ask(questions: string[], { hidden = false } = {}): Promise<string[]> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({
    input: process.stdin,
    output: hidden ? nowhere : process.stderr,
    terminal: true,
    historySize: 0,
  });
  // Lines are queued, so that two answers pasted at once are both taken.
  const lines = terminal[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const question of questions) {
      if (hidden) process.stderr.write(question);
      terminal.setPrompt(question);
      terminal.prompt();
      const line = await lines.next();
      if (hidden || line.done) process.stderr.write('\n');
      if (line.done) throw new RetokenError('invalid_request', 'Cancelled. Nothing was changed.');
      answers.push(line.value);
    }
    return answers;
  } finally {
    terminal.close();
  }
}

/** Never from an argument, which the process list and the shell's history would show. */
export async function readNewPassword(command: Command): Promise<string> {
  if (command.opts<{ passwordStdin?: boolean }>().passwordStdin) {
    return argument(command, newPasswordSchema, await readStdin(), 'The password');
  }
  if (!process.stdin.isTTY)
    command.error('error: there is no terminal to ask for the password. Use --password-stdin.');
  const [password, repeated] = await ask(['Password: ', 'Again: '], { hidden: true });
  if (password !== repeated)
    throw new RetokenError('invalid_request', 'The two passwords differ. Nothing was changed.');
  return argument(command, newPasswordSchema, password, 'The password');
}
