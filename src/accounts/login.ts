import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { parseInput } from '../base/input.js';
import { withDeadline } from '../base/time.js';
import type { UserHooks } from '../config/hooks.js';
import type { Origin } from '../revocation/commit.js';
import type { Core } from '../sessions/core.js';
import type { Pair } from '../sessions/issue.js';
import { revoked } from '../sessions/refusals.js';
import { lockUser, startSession } from '../sessions/start.js';
import { findAccount, findAccountByUsername, updateAccount } from '../store/accounts.js';
import { findSession } from '../store/sessions.js';
import { profileShape, subjectSchema } from '../tokens/claims.js';
import type { Credentials } from './credentials.js';
import { isImported } from './imported-hash.js';
import { addAccount, changeAccount, withAccount } from './manage.js';
import type { Passwords } from './passwords.js';
import type { Throttle } from './throttle.js';

/** The core, with what it takes to check passwords. */
export interface LoginParts extends Core {
  passwords: Passwords;
  throttle: Throttle;
}

const authenticatedSchema = z.object({ subject: subjectSchema, ...profileShape });
const AUTHENTICATE_LIMIT = 10_000;

export async function register(
  parts: LoginParts,
  { username, password }: Credentials,
  origin: Origin,
): Promise<Pair> {
  if (parts.hooks.authenticate)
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

export async function login(parts: LoginParts, credentials: Credentials, origin: Origin): Promise<Pair> {
  const { authenticate } = parts.hooks;
  const pair = await parts.throttle.attempt(credentials.username, origin.ip, () =>
    authenticate
      ? loginElsewhere(parts, authenticate, credentials, origin)
      : loginAccount(parts, credentials, origin),
  );
  if (!pair) throw new RetokenError('invalid_credentials', 'The username or the password is wrong.');
  return pair;
}

async function loginAccount(
  parts: LoginParts,
  { username, password }: Credentials,
  origin: Origin,
): Promise<Pair | undefined> {
  const checked = await parts.store.read((db) => findAccountByUsername(db, username));
  const isRight = await parts.passwords.verify(password, checked?.passwordHash);
  const ownHash =
    checked && isRight && isImported(checked.passwordHash) && (await parts.passwords.hash(password));

  return parts.commit(origin, async (change) => {
    // The check took a while. The password may have been changed, or the account locked or deleted, since.
    const account = checked && isRight ? await lockUser(change.db, checked.id) : undefined;
    if (account && account.passwordVersion === checked?.passwordVersion) {
      // The same password under a new hash, so its version stays and no session ends.
      if (ownHash) await updateAccount(change.db, { ...account, passwordHash: ownHash });
      return startSession(parts, change, { subject: account.id, account });
    }
    // An unknown username is not recorded: it is often a password typed into the wrong field.
    change.record({ type: 'login_failed', subject: checked?.id, username: checked?.username });
    return undefined;
  });
}

async function loginElsewhere(
  parts: LoginParts,
  authenticate: NonNullable<UserHooks['authenticate']>,
  { username, password }: Credentials,
  origin: Origin,
): Promise<Pair | undefined> {
  let user: z.output<typeof authenticatedSchema> | undefined;
  try {
    const answer = await withDeadline(
      Promise.resolve(authenticate({ username, password })),
      AUTHENTICATE_LIMIT,
      'authenticate',
    );
    user = answer ? parseInput(authenticatedSchema, answer, 'Its result') : undefined;
  } catch (error) {
    // The app may refuse in our terms, with account_locked for one. Anything else means that it could not tell.
    if (error instanceof RetokenError && error.code !== 'invalid_request') throw error;
    parts.log.error({ error }, 'authenticate failed.');
    throw new RetokenError('unavailable', 'The password could not be checked. Try again.', { cause: error });
  }

  return parts.commit(origin, async (change) => {
    if (!user) return void change.record({ type: 'login_failed' });
    const { subject, ...profile } = user;
    return startSession(parts, change, {
      subject,
      account: await lockUser(change.db, subject),
      profile,
      username,
    });
  });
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
  const isRight = await parts.throttle.attempt(
    checked.username,
    origin.ip,
    async () => (await parts.passwords.verify(passwords.current_password, checked.passwordHash)) || undefined,
  );
  if (!isRight) throw wrong;

  const passwordHash = await parts.passwords.hash(passwords.new_password);
  await withAccount(parts, sub, origin, async (change, account) => {
    if (!(await findSession(change.db, sid))) throw revoked();
    if (account.passwordVersion !== checked.passwordVersion) throw wrong;
    await changeAccount(change, account, { passwordHash }, sid);
  });
}
