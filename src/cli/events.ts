import type { Command } from 'commander';
import { z } from 'zod';
import { type EventView, pageOfEvents } from '../operator/events.js';
import { argument, example, withCore } from './context.js';
import { printList } from './output.js';
import { subjectOf, type Who, withUserOptions } from './who.js';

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
