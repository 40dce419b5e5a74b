import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import type { Command } from 'commander';
import { newPasswordSchema } from '../accounts/credentials.js';
import { RetokenError } from '../base/errors.js';
import { decodeText, MAX_TEXT_BYTES, readTextFile } from '../base/text-file.js';
import { decodeToken } from '../tokens/claims.js';
import { sessionOfDeviceCookie } from '../tokens/device-cookie.js';
import { API_PREFIX, parseSecret } from '../tokens/session-secret.js';
import { argument } from './context.js';
import { warn } from './output.js';
import { damagedApiToken } from '../tokens/api-scope.js';

const STDIN = 'Standard input';

const warnOfGuess = (message: string): void => warn(`warning: ${message}`);

async function readStdin(): Promise<string> {
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    if ((total += chunk.length) > MAX_TEXT_BYTES) break;
  }
  return decodeText(Buffer.concat(chunks), STDIN, warnOfGuess);
}

/** The text of a file, or of standard input for `-`, and what to call it in a message. */
export async function readInput(file: string): Promise<{ text: string; source: string }> {
  return file === '-'
    ? { text: await readStdin(), source: STDIN }
    : { text: readTextFile(file, warnOfGuess), source: file };
}

/** A token as it was copied: with its header's name, its scheme, quotes or line breaks. `-` asks for it. */
export async function readToken(command: Command, given: string): Promise<string> {
  let text = given;
  if (given === '-')
    text = process.stdin.isTTY ? (await ask(['Token: '], { hidden: true })).join('') : await readStdin();
  const token = (secretIn(text) ?? text)
    .replace(/["']/g, '')
    .trim()
    .replace(/^([\w-]+:\s*)?(bearer(\s+|$))?/i, '')
    .replace(/\s/g, '');
  if (token === '') command.error('error: give a token, as an argument or on standard input.');
  if (!parseSecret(token)) refuseUnlessJwt(token, text);
  return token;
}

/** A cookie or a variable is copied with its name, and often among others. */
const wordsOf = (text: string): string[] => text.split(/[=;\s"']+/);
const secretIn = (text: string): string | undefined =>
  wordsOf(text).find((word) => parseSecret(word, 'cookie') ?? parseSecret(word, 'api'));

function refuseUnlessJwt(token: string, copied: string): void {
  const session = wordsOf(copied).map(sessionOfDeviceCookie).find(Boolean);
  if (session)
    throw new RetokenError(
      'token_malformed',
      `That is the device cookie of session ${session}. Give the session cookie, which is beside it.`,
    );
  if (token.startsWith('rr1.'))
    throw new RetokenError(
      'token_malformed',
      'That is a reset token. It has no session, and a new password ends it.',
    );
  if (copied.includes(API_PREFIX) && !token.includes('.')) throw damagedApiToken();
  try {
    decodeToken(token);
  } catch {
    throw new RetokenError('token_malformed', 'That is not an access token or a refresh token. Is it whole?');
  }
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
    const password = (await readStdin()).replace(/\n$/, '');
    if (password.includes('\n'))
      command.error('error: standard input has more than one line. Give only the password.');
    return argument(command, newPasswordSchema, password, 'The password');
  }
  if (!process.stdin.isTTY)
    command.error('error: there is no terminal to ask for the password. Use --password-stdin.');
  const [password, repeated] = await ask(['Password: ', 'Again: '], { hidden: true });
  if (password !== repeated)
    throw new RetokenError('invalid_request', 'The two passwords differ. Nothing was changed.');
  return argument(command, newPasswordSchema, password, 'The password');
}
