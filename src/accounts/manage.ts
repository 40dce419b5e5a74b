import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { RetokenError } from '../base/errors.js';
import { toIso } from '../base/time.js';
import type { Change, Origin } from '../changes/commit.js';
import type { StoreParts } from '../sessions/core.js';
import { endSessions } from '../sessions/end/end.js';
import { devicesBeside, revokeSubject } from '../sessions/end/revoke.js';
import { lockUser } from '../sessions/issue/start.js';
import { type Page, pageOf } from '../sessions/list.js';
import { outdateAccount } from '../sessions/profile/update.js';
import type { Account } from '../store/tables/accounts.js';
import type { EventType } from '../store/tables/events.js';
import { additionsOfSessions } from '../store/tables/session-changes.js';
import { liveSessionCounts } from '../store/tables/session-owners.js';
import { lockSessionsOf } from '../store/tables/sessions.js';
import * as accounts from '../store/tables/accounts.js';

export type AccountFields = Pick<Account, 'username' | 'passwordHash'> &
  Partial<Pick<Account, 'roles' | 'claims' | 'locked'>>;

export type AccountView = ReturnType<typeof viewOfAccount>;

/** Leaves room, after base64, for the header, the signature and the other claims within an 8 KiB token. */
const MAX_PROFILE_BYTES = 5400;
/** That room has this many bytes for the audience. */
const USUAL_AUDIENCE = 64;

export function viewOfAccount({ id, username, roles, claims, locked, createdAt }: Account) {
  return { id, username, roles, claims, locked, created_at: toIso(createdAt) };
}

/** With `user`, only the account that has this id or, failing that, this username. */
export async function pageOfAccounts(
  core: StoreParts,
  { user, limit, after }: { user?: string; limit: number; after?: string },
): Promise<Page<AccountView>> {
  const found = await core.store.read(async (db) => {
    if (user === undefined) return accounts.listAccounts(db, { limit: limit + 1, after });
    const named = await accounts.findAccountByEither(db, user);
    return named ? [named] : [];
  });
  return pageOf(found.map(viewOfAccount), limit, ({ username }) => username);
}

export async function addAccount(change: Change, fields: AccountFields & { id?: string }): Promise<Account> {
  if (fields.id !== undefined) await refuseUsedId(change, fields.id);
  const { username, passwordHash, roles = [], claims = {}, locked = false } = fields;
  const account = {
    id: fields.id ?? randomUUID(),
    username,
    passwordHash,
    passwordVersion: 1,
    roles,
    claims,
    locked,
    createdAt: change.now,
  };
  refuseOversized(account);
  if (!(await accounts.insertAccount(change.db, account))) throw usernameTaken(username);
  record(change, 'account_created', account);
  return account;
}

/** The sessions of a user who is kept elsewhere must not pass for the new account's. */
async function refuseUsedId({ db, now }: Change, id: string): Promise<void> {
  const holder = (await lockUser(db, id))
    ? 'An account'
    : (await liveSessionCounts(db, [id], now)).has(id) && 'A session';
  if (holder) throw new RetokenError('id_taken', `${holder} already has the id "${id}".`, { field: 'id' });
}

/** Changes an account, with all that follows for its sessions. A new password ends them all, but with `keepSession` only the other devices. */
export async function changeAccount(
  change: Change,
  before: Account,
  fields: Partial<AccountFields>,
  keepSession?: string,
): Promise<Account> {
  const { db } = change;
  const isRenamed = (fields.username ?? before.username) !== before.username;
  const after: Account = {
    ...before,
    username: fields.username ?? before.username,
    passwordHash: fields.passwordHash ?? before.passwordHash,
    passwordVersion: before.passwordVersion + (fields.passwordHash !== undefined || isRenamed ? 1 : 0),
    roles: fields.roles ?? before.roles,
    claims: fields.claims ?? before.claims,
    locked: fields.locked ?? before.locked,
  };
  refuseOversized(after);
  if (!(await accounts.updateAccount(db, after))) throw usernameTaken(after.username);

  if (after.locked !== before.locked)
    record(change, after.locked ? 'account_locked' : 'account_unlocked', after);
  if (after.locked) await revokeSubject(change, after.id, 'the account was locked');

  if (fields.passwordHash !== undefined) {
    record(change, 'password_changed', after);
    const all = await lockSessionsOf(db, after.id);
    const others = keepSession === undefined ? all : devicesBeside(keepSession, all);
    await endSessions(change, others, 'the password was changed');
  }

  change.revoke();
  const changed = (['username', 'roles', 'claims'] as const).filter(
    (field) => !isDeepStrictEqual(before[field], after[field]),
  );
  if (changed.length > 0) {
    record(
      change,
      'account_changed',
      after,
      changed
        .map((field) => (field === 'roles' ? `roles: ${after.roles.join(', ') || 'none'}` : field))
        .join('; '),
    );
    const claims = changed.includes('claims') ? Object.keys({ ...before.claims, ...after.claims }) : [];
    await outdateAccount(change, after, claims);
    if (sizeOf(after) > sizeOf(before)) await refuseOversizedSessions(change, after);
  }
  return after;
}

export async function removeAccount(change: Change, account: Account): Promise<void> {
  await revokeSubject(change, account.id, 'the account was deleted');
  await accounts.deleteAccount(change.db, account.id);
  record(change, 'account_deleted', account);
}

/** Runs `work` as one change, on an account that nothing else can touch meanwhile. */
export function withAccount<T>(
  core: StoreParts,
  id: string,
  origin: Origin,
  work: (change: Change, account: Account) => Promise<T>,
): Promise<T> {
  return core.commit(
    origin,
    async (change) => {
      const account = await lockUser(change.db, id);
      if (!account) throw new RetokenError('not_found', 'There is no account with that id.');
      return work(change, account);
    },
    { line: `change ${id}` },
  );
}

function record(change: Change, type: EventType, { id, username }: Account, reason?: string): void {
  change.record({ type, subject: id, username, reason });
}

/** Refused now, rather than at the user's next login. */
export function refuseOversized(account: Account): void {
  if (sizeOf(account) > MAX_PROFILE_BYTES) {
    throw new RetokenError(
      'invalid_request',
      'The roles and claims would make an access token of over 8 KiB.',
    );
  }
}

/** A session has claims and an audience of its own, and would get no token that the new values fit into. */
async function refuseOversizedSessions({ db, now }: Change, account: Account): Promise<void> {
  for (const { claims, audience } of await additionsOfSessions(db, account.id, now)) {
    const size = sizeOf({ ...account, claims: { ...claims, ...account.claims } });
    if (size + Math.max(0, Buffer.byteLength(audience) - USUAL_AUDIENCE) > MAX_PROFILE_BYTES)
      throw new RetokenError(
        'invalid_request',
        "With the claims of one of the user's sessions, the roles and claims would make an access token of over 8 KiB. End that session first.",
      );
  }
}

function sizeOf({ username, roles, claims }: Account): number {
  return Buffer.byteLength(JSON.stringify([username, roles, claims]));
}

function usernameTaken(username: string): RetokenError {
  return new RetokenError('username_taken', `The username "${username}" is taken. Choose another.`, {
    field: 'username',
  });
}
