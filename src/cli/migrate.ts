import type { Command } from 'commander';
import { locationOf } from '../store/open.js';
import { example, withCore } from './context.js';
import { report } from './output.js';

export function defineMigrate(program: Command): void {
  program
    .command('migrate')
    .description('create the store, or bring its schema up to date')
    .addHelpText('after', example('retoken migrate --env-file production.env'))
    .action(async (_options: object, command: Command) => {
      const { migrated, settings } = await withCore(command, 'create', (core) => Promise.resolve(core));
      report(
        command,
        { migrated },
        ...migrated.map((name) => `Ran ${name}.`),
        `${locationOf(settings)} is up to date.`,
      );
    });
}
