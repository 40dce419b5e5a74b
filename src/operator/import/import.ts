import { randomUUID } from 'node:crypto';
import pLimit from 'p-limit';
import { markImported, NO_PASSWORD } from '../../accounts/imported-hash.js';
import { createPasswords } from '../../accounts/passwords.js';
import { RetokenError } from '../../base/errors.js';
import { usernameKey } from '../../base/text.js';
import type { Origin } from '../../changes/commit.js';
import type { StoreParts } from '../../sessions/core.js';
import { lockName } from '../../store/store.js';
import { idsOfUsernameKeys, insertAccounts, usernamesOf } from '../../store/tables/accounts.js';
import { liveSessionCounts } from '../../store/tables/session-owners.js';
import type { Fault, ImportFile } from './file.js';
import type { ImportedUser } from './row.js';

/** Enough to keep the hasher busy, and far fewer than its queue takes. */
const IN_FLIGHT = 8;

/** PostgreSQL keeps all locks in one table, which by default holds a few thousand. */
const MOST_LOCKS = 1000;

/** A fault for each username of the file that an account has, and for each id that an account or a session has. */
export function takenFaults(core: StoreParts, users: ImportFile['users']): Promise<Fault[]> {
  const keys = users.map(({ username }) => usernameKey(username));
  const ids = keptIds(users);
  return core.store.read(async (db) => {
    const usernames = await idsOfUsernameKeys(db, keys);
    const accounts = await usernamesOf(db, ids);
    const sessions = await liveSessionCounts(db, ids, core.clock());
    const faults: Fault[] = [];
    for (const { line, username, id = '' } of users) {
      if (usernames.has(usernameKey(username)))
        faults.push({ line, message: `The username "${username}" is taken.` });
      if (accounts.has(id)) faults.push({ line, message: `The id "${id}" is taken by an account.` });
      else if (sessions.has(id))
        faults.push({
          line,
          message: `The id "${id}" is taken by a live session. End it with "retoken revoke --subject".`,
        });
    }
    return faults;
  }, 'bulk');
}

/** Creates all the accounts or none. The hashing comes first, so that the transaction holds up no login. */
export async function importAccounts(
  core: StoreParts,
  users: readonly ImportedUser[],
  origin: Origin,
  onHashed: (count: number) => void,
): Promise<void> {
  const passwords = createPasswords();
  let hashed = 0;
  const fields = await pLimit(IN_FLIGHT).map(users, async (user) => {
    const { id = randomUUID(), username, password, hash, roles, claims = {}, locked = false } = user;
    const imported = hash === undefined ? NO_PASSWORD : markImported(hash);
    const passwordHash = password === undefined ? imported : await passwords.hash(password);
    onHashed(++hashed);
    return { id, username, roles, claims, locked, passwordHash };
  });
  const ids = keptIds(users);

  await core.commit(
    origin,
    async (change) => {
      // The locks of `lockUser`, so that no session starts for one of these subjects meanwhile.
      if (ids.length <= MOST_LOCKS) await lockName(change.db, ...ids.map((id) => `user:${id}`));
      refuseTakenId(await usernamesOf(change.db, ids));
      const common = { passwordVersion: 1, createdAt: change.now };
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
      // After the slow part, for an import that is too large to lock.
      refuseTakenId(await liveSessionCounts(change.db, ids, change.now));
      for (const { id, username, locked } of fields) {
        const facts = { subject: id, username, reason: 'imported' };
        change.record({ type: 'account_created', ...facts });
        if (locked) change.record({ type: 'account_locked', ...facts });
      }
    },
    { lane: 'bulk' },
  );
}

function keptIds(users: readonly ImportedUser[]): string[] {
  return users.flatMap(({ id }) => id ?? []);
}

function refuseTakenId(holders: Map<string, unknown>): void {
  const [id] = holders.keys();
  if (id !== undefined)
    throw new RetokenError('id_taken', `The id "${id}" was taken during the import. Nothing was imported.`);
}
