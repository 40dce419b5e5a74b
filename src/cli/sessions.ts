import type { Command } from 'commander';
import { pageOfSessions, type SessionView } from '../sessions/list.js';
import { example, subjectOf, withCore } from './context.js';
import { printList } from './output.js';

export function defineSessions(program: Command): void {
  program
    .command('sessions')
    .description('list live sessions')
    .option('--user <user>', 'only those of this subject or username')
    .addHelpText('after', example('retoken sessions --user demo'))
    .action(({ user }: { user?: string }, command: Command) =>
      withCore(command, 'existing', async (core) => {
        const subject = user === undefined ? undefined : await subjectOf(core, user);
        await printList<SessionView>(
          command,
          'sessions',
          {
            ID: (session) => session.id,
            USER: (session) => session.name,
            CREATED: (session) => session.created_at,
            'LAST USED': (session) => session.last_used_at,
            IP: (session) => session.ip,
            'USER AGENT': (session) => session.user_agent,
          },
          (page) => pageOfSessions(core, { ...page, subject }),
        );
      }),
    );
}
