import { RetokenError } from '../base/errors.js';
import { usernameKey } from '../base/text.js';
import type { Origin } from '../changes/commit.js';
import type { Core } from '../sessions/core.js';
import type { Pair } from '../sessions/issue.js';
import { revoked } from '../sessions/refusals.js';
import { lockUser, startSession } from '../sessions/start.js';
import { type Account, findAccount, findAccountByUsername, updateAccount } from '../store/accounts.js';
import { findSession } from '../store/sessions.js';
import type { Authenticator } from './authenticate.js';
import type { Credentials } from './credentials.js';
import { isImported } from './imported-hash.js';
import { addAccount, changeAccount, withAccount } from './manage.js';
import type { Passwords } from './passwords.js';
import type { Throttle } from './throttle.js';
import type { Verdict } from './verdict.js';

type Parts = Pick<
  Core,
  'settings' | 'log' | 'warnOnce' | 'store' | 'accessTokens' | 'refreshTokens' | 'commit' | 'surplusSessions'
>;

/** The core, with what it takes to check passwords. */
export interface LoginParts extends Parts {
  passwords: Passwords;
  throttle: Throttle;
  /** Takes the place of built-in accounts. */
  authenticator: Authenticator | undefined;
}

export async function register(
  parts: LoginParts,
  { username, password }: Credentials,
  origin: Origin,
): Promise<Pair> {
  if (parts.authenticator)
    throw new RetokenError('forbidden', 'This app keeps its own users. Register there.');
  if (parts.settings.registration !== 'open') {
    throw new RetokenError(
      'forbidden',
      'Registration is closed. Set RETOKEN_REGISTRATION=open, or run "retoken users add".',
    );
  }
  await parts.throttle.countRegistration(origin.ip);
  const passwordHash = await parts.passwords.hash(password);
  return parts.commit(origin, async (change) => {
    const account = await addAccount(change, { username, passwordHash });
    return startSession(parts, change, { subject: account.id, account });
  });
}

export function login(parts: LoginParts, credentials: Credentials, origin: Origin): Promise<Pair> {
  return parts.throttle.attempt(credentials.username, origin.ip, async (countWrong) => {
    const { start, account, refusal } = await (parts.authenticator?.check(credentials) ??
      checkAccount(parts, credentials));
    if (!start) await countWrong();
    const line = `login ${usernameKey(credentials.username)}`;
    const pair = start && (await parts.commit(origin, start, { line }));
    if (pair) return pair;

    await recordFailure(
      parts,
      origin,
      account,
      refusal?.code === 'invalid_credentials' ? undefined : refusal?.code,
    );
    throw refusal ?? new RetokenError('invalid_credentials', 'The username or the password is wrong.');
  });
}

async function checkAccount(parts: LoginParts, { username, password }: Credentials): Promise<Verdict> {
  const checked = await parts.store.read((db) => findAccountByUsername(db, username));
  const isRight = await parts.passwords.verify(password, checked?.passwordHash);
  if (!checked || !isRight) return { account: checked };
  const ownHash = isImported(checked.passwordHash) && (await parts.passwords.hash(password));

  return {
    account: checked,
    async start(change) {
      // The check took a while. The password may have been changed, or the account locked or deleted, since.
      const account = await lockUser(change.db, checked.id);
      if (account?.passwordVersion !== checked.passwordVersion) return undefined;
      // The same password under a new hash, so its version stays and no session ends.
      if (ownHash) await updateAccount(change.db, { ...account, passwordHash: ownHash });
      return startSession(parts, change, { subject: account.id, account });
    },
  };
}

/** An unknown username is not recorded: it is often a password typed into the wrong field. */
function recordFailure({ commit }: Parts, origin: Origin, account?: Account, reason?: string): Promise<void> {
  const event = { type: 'login_failed', subject: account?.id, username: account?.username, reason } as const;
  return commit(origin, (change) => Promise.resolve(change.record(event)));
}

/** Changes the caller's password, and ends their other sessions. */
export async function changePassword(
  parts: LoginParts,
  { sub, sid }: { sub: string; sid: string },
  passwords: { current_password: string; new_password: string },
  origin: Origin,
): Promise<void> {
  const checked = await parts.store.read((db) => findAccount(db, sub));
  if (!checked)
    throw new RetokenError('forbidden', 'This user is kept elsewhere. Change the password there.');

  const wrong = new RetokenError('forbidden', 'current_password is wrong.');
  await parts.throttle.attempt(checked.username, origin.ip, async (countWrong) => {
    if (await parts.passwords.verify(passwords.current_password, checked.passwordHash)) return;
    await countWrong();
    await recordFailure(parts, origin, checked, 'a change of password');
    throw wrong;
  });

  const passwordHash = await parts.passwords.hash(passwords.new_password);
  await withAccount(parts, sub, origin, async (change, account) => {
    if (!(await findSession(change.db, sid))) throw revoked();
    if (account.passwordVersion !== checked.passwordVersion) throw wrong;
    await changeAccount(change, account, { passwordHash }, sid);
  });
}
