import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { hasCode, messageOf, systemCodeOf } from '../base/errors.js';
import { fileFault } from '../base/text-file.js';
import { printable } from '../base/text.js';
import { example } from './context.js';
import { defineInspect } from './inspect.js';
import { defineKeys } from './keys.js';
import { defineEvents, defineFollowers, defineSessions } from './lists.js';
import { warn } from './output.js';
import { defineRevoke } from './revoke.js';
import { defineServe } from './serve.js';
import { defineBackup, defineMigrate } from './store.js';
import { defineUsers } from './users.js';
import { defineApiTokens } from './api-tokens.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const COMMANDS = [
  defineServe,
  defineRevoke,
  defineInspect,
  defineSessions,
  defineApiTokens,
  defineEvents,
  defineUsers,
  defineKeys,
  defineFollowers,
  defineMigrate,
  defineBackup,
];

export function createProgram(): Command {
  const program = new Command('retoken')
    .description('Access and refresh tokens with sliding renewal and instant revocation.')
    .version(version)
    .option('--env-file <file>', 'read settings from this file instead of ./.env')
    .option('--json', 'print JSON instead of text')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      outputError: (text, write) => write(`${printable(text.trim().replaceAll('\n', ' '))}\n`),
    })
    .addHelpText('after', example('retoken revoke --user demo', 'retoken help revoke'))
    .exitOverride();
  for (const define of COMMANDS) define(program);
  return program;
}

/** Runs one command. The exit code is 0 on success, 1 on failure, and 2 on wrong usage or settings. */
export async function run(args: string[]): Promise<void> {
  // A reader that has seen enough, such as `head`, is no failure.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error) => {
      if (systemCodeOf(error) === 'EPIPE') return;
      if (stream === process.stdout && !process.exitCode)
        warn(`error: Cannot write the output: ${fileFault(error)}.`);
      process.exitCode = 1;
    });
  }
  try {
    await createProgram().parseAsync(args, { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : 2;
    } else {
      warn(`error: ${messageOf(error)}`);
      process.exitCode = hasCode(error, 'invalid_setting') ? 2 : 1;
    }
  }
}
