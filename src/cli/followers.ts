import type { Command } from 'commander';
import { followersOf, type FollowerView } from '../operator/followers.js';
import { example, withCore } from './context.js';
import { printList } from './output.js';

export function defineFollowers(program: Command): void {
  program
    .command('followers')
    .description('list the processes and verifiers that a logout waits for, the slowest first')
    .addHelpText('after', example('retoken followers'))
    .action(list);
}

function list(_options: object, command: Command): Promise<void> {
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
