import type { Command } from 'commander';
import { revoke, revokeSchema } from '../sessions/revoke.js';
import { argument, example, operator, subjectOf, withCore } from './context.js';
import { plural, report } from './output.js';

export function defineRevoke(program: Command): void {
  program
    .command('revoke')
    .description('end sessions; returns once every process refuses their tokens')
    .option('--user <user>', 'all sessions of this subject or username')
    .option('--subject <subject>', 'all sessions of this subject, for when --user is ambiguous')
    .option('--session <id>', 'one session')
    .option('--token <token>', 'the session of this access or refresh token')
    .option('--all', "everyone's sessions")
    .option('--yes', 'confirm --all')
    .option('--reason <text>', 'why, for the audit events')
    .addHelpText('after', example('retoken revoke --user demo --reason "lost laptop"'))
    .action(async ({ yes, ...flags }: { yes?: boolean }, command: Command) => {
      const { user, ...request } = argument(command, revokeSchema, flags, 'revoke');
      if (request.all && !yes) command.error('error: --all signs everyone out. Add --yes to confirm.');
      await withCore(command, 'existing', async (core) => {
        const subject = user === undefined ? request.subject : await subjectOf(core, user);
        const revoked = await revoke(core, { ...request, subject }, operator());
        report(command, { revoked }, `Revoked ${plural(revoked, 'session')}.`);
      });
    });
}
