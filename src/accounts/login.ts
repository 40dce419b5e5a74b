import { RetokenError } from '../base/errors.js';
import { refuseIfGone, type Wait } from '../base/queue.js';
import { usernameKey } from '../base/text.js';
import type { Change, Origin } from '../changes/commit.js';
import type { Core } from '../sessions/core.js';
import type { Issued } from '../sessions/issue/pair.js';
import { lockUser, loginTurn, type Opening, startSession } from '../sessions/issue/start.js';
import { type Account, findAccountByUsername, updateAccount } from '../store/tables/accounts.js';
import type { Session } from '../store/tables/session-row.js';
import type { Authenticator } from './authenticate.js';
import type { Credentials, Login, Verdict } from './credentials.js';
import { addAccount } from './manage.js';
import type { Passwords } from './passwords.js';
import type { Throttle } from './throttle/throttle.js';

/** The core, with what it takes to check passwords. */
export interface LoginParts extends Core {
  passwords: Passwords;
  throttle: Throttle;
  /** Takes the place of built-in accounts. */
  authenticator: Authenticator | undefined;
}

export async function register(
  parts: LoginParts,
  { username, password, remember }: Login,
  origin: Origin,
  opening: Opening,
): Promise<Issued> {
  if (parts.authenticator)
    throw new RetokenError('forbidden', 'This app keeps its own users. Register there.');
  if (parts.settings.registration !== 'open') {
    const { assignment, addUser } = parts.settings.naming;
    throw new RetokenError(
      'forbidden',
      `Registration is closed. Set ${assignment('registration', 'open')}, or ${addUser}.`,
    );
  }
  await parts.throttle.countRegistration(username, origin);
  const passwordHash = await parts.passwords.hash(password, origin);
  // Or the client's next try would find the name taken.
  refuseIfGone(origin);
  return parts.commit(origin, async (change) => {
    const account = await addAccount(change, { username, passwordHash });
    return startSession(parts, change, { ...opening, subject: account.id, account, remember });
  });
}

export function login(
  parts: LoginParts,
  { username, password, remember }: Login,
  origin: Origin,
  opening: Opening,
): Promise<Issued> {
  return parts.throttle.attempt(username, origin, async (countWrong) => {
    const { start, account, refusal } = await checkPassword(parts, { username, password }, origin);
    if (!start) await countWrong();
    else refuseIfGone(origin);
    const turn = loginTurn(usernameKey(username), origin);
    const issued =
      start && (await parts.commit(origin, (change) => start(change, { ...opening, remember }), turn));
    if (issued) return issued;

    await recordFailure(
      parts,
      origin,
      account,
      refusal?.code === 'invalid_credentials' ? undefined : refusal?.code,
    );
    throw refusal ?? new RetokenError('invalid_credentials', 'The username or the password is wrong.');
  });
}

export function checkPassword(
  parts: LoginParts,
  credentials: Credentials,
  wait: Wait,
  session?: Session,
): Promise<Verdict> {
  return parts.authenticator?.check(credentials, session) ?? checkAccount(parts, credentials, wait);
}

async function checkAccount(
  parts: LoginParts,
  { username, password }: Credentials,
  wait: Wait,
): Promise<Verdict> {
  const checked = await parts.store.read((db) => findAccountByUsername(db, username));
  const match = await parts.passwords.verify(password, checked?.passwordHash, wait);
  if (!checked || !match) return { account: checked };

  // The check took a while. The password may have been changed, or the account locked or deleted, since.
  const unchanged = async ({ db }: Change): Promise<Account | undefined> => {
    const account = await lockUser(db, checked.id);
    return account?.passwordVersion === checked.passwordVersion ? account : undefined;
  };
  return {
    account: checked,
    subject: checked.id,
    stands: async (change) => !!(await unchanged(change)),
    async start(change, opening) {
      const account = await unchanged(change);
      if (!account) return undefined;
      // The same password under a new hash, so its version stays and no session ends.
      if (match !== true) await updateAccount(change.db, { ...account, passwordHash: match });
      return startSession(parts, change, { ...opening, subject: account.id, account });
    },
  };
}

/** An unknown username is not recorded: it is often a password typed into the wrong field. */
export function recordFailure(
  { commit }: Core,
  origin: Origin,
  account?: Pick<Account, 'id' | 'username'>,
  reason?: string,
): Promise<void> {
  const event = { type: 'login_failed', subject: account?.id, username: account?.username, reason } as const;
  return commit(origin, (change) => Promise.resolve(change.record(event)));
}
