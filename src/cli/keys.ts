import type { Command } from 'commander';
import { toIso } from '../base/time.js';
import { revokeKey, rotateKey, stateOfKey } from '../changes/keys.js';
import { type KeyRow, listKeys } from '../store/tables/keys.js';
import { algorithmOfKey, verifiesUntil } from '../tokens/keyring.js';
import { example, operator, withCore } from './context.js';
import { printList, report, warn } from './output.js';

export function defineKeys(program: Command): void {
  const keys = program
    .command('keys')
    .description('manage signing keys')
    .addHelpText('after', example('retoken keys list'));

  keys
    .command('list')
    .description('list the signing keys')
    .addHelpText('after', example('retoken keys list'))
    .action(list);

  keys
    .command('rotate')
    .description('sign with a new key from now on; nobody is signed out')
    .addHelpText('after', example('retoken keys rotate'))
    .action(async (_options: object, command: Command) => {
      const kid = await withCore(command, 'existing', async (core) => {
        // By the wrong clock, the old key would retire too early or the new one sign too late.
        core.clocks.refuseIfApart();
        const id = await rotateKey(core, operator());
        const row = (await core.store.read(listKeys)).find((key) => key.id === id);
        if (core.settings.signingAlgorithm === 'RS256' && row && algorithmOfKey(row) !== 'RS256')
          warn(
            'warning: The new key is ES256. The algorithm changes when a process starts with RETOKEN_SIGNING_ALGORITHM.',
          );
        return id;
      });
      report(command, { kid }, `Now signing with ${kid}.`);
    });

  keys
    .command('revoke <kid>')
    .description('refuse every access token that this key signed; refresh tokens go on working')
    .addHelpText('after', example('retoken keys revoke 3f9c2a71d04be865'))
    .action(async (kid: string, _options: object, command: Command) => {
      const successor = await withCore(command, 'existing', (core) => revokeKey(core, kid, operator()));
      const takeover = successor === undefined ? '' : ` Now signing with ${successor}.`;
      report(command, { revoked: kid, successor: successor ?? null }, `Revoked ${kid}.${takeover}`);
    });
}

function list(_options: object, command: Command): Promise<void> {
  return withCore(command, 'existing', (core) =>
    printList<ReturnType<typeof viewOf>>(
      command,
      'generated keys',
      {
        KID: (key) => key.kid,
        STATE: (key) => key.state,
        ALGORITHM: (key) => key.algorithm,
        'SIGNS FROM': (key) => key.signs_from,
        'VERIFIES UNTIL': (key) => key.verifies_until,
      },
      async () => ({
        items: (await core.store.read(listKeys)).map((key) => viewOf(key, core.clock())),
        next: null,
      }),
    ),
  );
}

function viewOf(key: KeyRow, now: number) {
  const until = key.revoked_at ?? verifiesUntil(key);
  return {
    kid: key.id,
    state: stateOfKey(key, now),
    algorithm: algorithmOfKey(key),
    created_at: toIso(key.created_at),
    signs_from: toIso(key.signs_from),
    verifies_until: until === Infinity ? null : toIso(until),
  };
}
