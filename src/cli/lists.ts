import type { Command } from 'commander';
import { z } from 'zod';
import { type EventView, followersOf, type FollowerView, pageOfEvents } from '../operator/lists.js';
import { pageOfSessions, type SessionView } from '../sessions/list.js';
import { argument, example, withCore } from './context.js';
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
            BOUND: (session) => (session.bound ? 'yes' : 'no'),
            IP: (session) => session.ip,
            ACTOR: (session) => session.actor?.name ?? null,
            'USER AGENT': (session) => session.user_agent,
          },
          (page) => pageOfSessions(core, { ...page, subject }),
        );
      }),
    );
}

const limitSchema = z
  .string()
  .regex(/^[1-9]\d{0,14}$/, 'must be a whole number above 0')
  .transform(Number)
  .optional();

export function defineEvents(program: Command): void {
  withUserOptions(program.command('events'), 'only those of')
    .description('list audit events, newest first')
    .option('--limit <count>', 'only this many')
    .addHelpText('after', example('retoken events --user demo --limit 20'))
    .action(({ limit, ...who }: Who & { limit?: string }, command: Command) => {
      let left = argument(command, limitSchema, limit, '--limit') ?? Infinity;
      return withCore(command, 'existing', async (core) => {
        // Only to refuse a mistyped name. The events are also those of earlier holders of the username.
        await subjectOf(core, who);
        await printList<EventView>(
          command,
          'events',
          {
            AT: (event) => event.at,
            TYPE: (event) => event.type,
            USER: (event) => event.username ?? event.subject,
            'SESSION OR KEY': (event) => event.session_id ?? event.target,
            BY: (event) => event.actor,
            IP: (event) => event.ip,
            REASON: (event) => event.reason,
          },
          async ({ limit: size, after }) => {
            const { items, next } = await pageOfEvents(core, { ...who, after, limit: Math.min(size, left) });
            left -= items.length;
            return { items, next: left > 0 ? next : null };
          },
        );
      });
    });
}

export function defineFollowers(program: Command): void {
  program
    .command('followers')
    .description('list the processes and verifiers that a logout waits for, the slowest first')
    .addHelpText('after', example('retoken followers'))
    .action(listFollowers);
}

function listFollowers(_options: object, command: Command): Promise<void> {
  return withCore(command, 'existing', (core) =>
    printList<FollowerView>(
      command,
      'followers',
      {
        NAME: ({ name, id }) => name ?? id,
        KIND: ({ kind }) => kind,
        STARTED: ({ started_at }) => started_at,
        BEHIND: ({ behind }) => String(behind),
        LAG: ({ lag_ms }) => (lag_ms === null ? null : `${String(lag_ms)} ms`),
      },
      async () => ({ items: await followersOf(core), next: null }),
    ),
  );
}
