import { randomUUID } from 'node:crypto';
import pLimit from 'p-limit';
import { RetokenError } from '../base/errors.js';
import { usernameKey } from '../base/text.js';
import type { Origin } from '../changes/commit.js';
import type { Core } from '../sessions/core.js';
import { idsOfUsernameKeys, insertAccounts } from '../store/accounts.js';
import type { Fault, ImportFile } from './import-file.js';
import type { ImportedUser } from './import-row.js';
import { markImported } from '../accounts/imported-hash.js';
import { createPasswords } from '../accounts/passwords.js';

type Parts = Pick<Core, 'store' | 'commit'>;

/** Enough to keep the hasher busy, and far fewer than its queue takes. */
const IN_FLIGHT = 8;

/** A fault for each user of the file whose username an account already has. */
export async function takenUsernames(core: Parts, users: ImportFile['users']): Promise<Fault[]> {
  const keys = users.map(({ username }) => usernameKey(username));
  const taken = await core.store.read((db) => idsOfUsernameKeys(db, keys), 'bulk');
  return users
    .filter(({ username }) => taken.has(usernameKey(username)))
    .map(({ line, username }) => ({ line, message: `The username "${username}" is taken.` }));
}

/** Creates all the accounts or none. The hashing comes first, so that the transaction holds up no login. */
export async function importAccounts(
  core: Parts,
  users: readonly ImportedUser[],
  origin: Origin,
  onHashed: (count: number) => void,
): Promise<void> {
  const passwords = createPasswords();
  let hashed = 0;
  const fields = await pLimit(IN_FLIGHT).map(users, async (user) => {
    const passwordHash = 'hash' in user ? markImported(user.hash) : await passwords.hash(user.password);
    onHashed(++hashed);
    const { username, roles, locked = false } = user;
    return { id: randomUUID(), username, roles, locked, passwordHash };
  });

  await core.commit(
    origin,
    async (change) => {
      const common = { passwordVersion: 1, claims: {}, createdAt: change.now };
      const [late] = await insertAccounts(
        change.db,
        fields.map((account) => ({ ...account, ...common })),
      );
      if (late) {
        throw new RetokenError(
          'username_taken',
          `The username "${late.username}" was taken during the import. Nothing was imported.`,
        );
      }
      for (const { id, username, locked } of fields) {
        const facts = { subject: id, username, reason: 'imported' };
        change.record({ type: 'account_created', ...facts });
        if (locked) change.record({ type: 'account_locked', ...facts });
      }
    },
    { lane: 'bulk' },
  );
}
