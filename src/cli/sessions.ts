import type { Command } from 'commander';
import { pageOfSessions, type SessionView } from '../sessions/list.js';
import { example, withCore } from './context.js';
import { printList } from './output.js';
import { subjectOf, type Who, withUserOptions } from './who.js';

export function defineSessions(program: Command): void {
  withUserOptions(program.command('sessions'), 'only those of')
    .description('list live sessions')
    .addHelpText('after', example('retoken sessions --user demo'))
    .action((who: Who, command: Command) =>
      withCore(command, 'existing', async (core) => {
        const subject = await subjectOf(core, who);
        await printList<SessionView>(
          command,
          'sessions',
          {
            ID: (session) => session.id,
            USER: (session) => session.name,
            SUBJECT: (session) => session.subject,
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
