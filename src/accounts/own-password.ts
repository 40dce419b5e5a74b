import { RetokenError } from '../base/errors.js';
import type { Origin } from '../changes/commit.js';
import type { Confirmed } from '../sessions/confirm.js';
import { reauthenticate, type Recheck, sessionToReauthenticate } from '../sessions/issue/reauthenticate.js';
import { revoked } from '../sessions/refusals.js';
import { findAccount } from '../store/tables/accounts.js';
import { findSession } from '../store/tables/sessions.js';
import { checkPassword, type LoginParts, recordFailure } from './login.js';
import { changeAccount, withAccount } from './manage.js';

/* What a signed-in user does with their password. A wrong one gets 403: after a 401, clients refresh and send it again. */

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

  const wrong = new RetokenError('forbidden', 'current_password is wrong.', { field: 'current_password' });
  // It goes on if the client hangs up, as a logout does: it may be meant to end a thief's session.
  await parts.throttle.attempt(checked.username, { ip: origin.ip }, async (countWrong) => {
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

/** Checks the password of a token's user as a login would, and gives a token with a new `auth_time`. */
export async function reauthenticateByPassword(
  parts: LoginParts,
  accessToken: string,
  password: string,
  origin: Origin,
): Promise<string> {
  const confirmed = await sessionToReauthenticate(parts, accessToken);
  return reauthenticate(
    parts,
    accessToken,
    origin,
    await checkOwnPassword(parts, confirmed, password, origin),
  );
}

/** Throws unless it is the password of the session's user. */
export async function checkOwnPassword(
  parts: LoginParts,
  { session, profile }: Confirmed,
  password: string,
  origin: Origin,
): Promise<Recheck> {
  if (session.profile && !parts.authenticator)
    throw new RetokenError(
      'forbidden',
      'This user is kept elsewhere, and there is no authenticate to check the password.',
    );
  const username = (session.profile && (session.username ?? session.usernameKey)) ?? profile.name;

  const isStillRight = await parts.throttle.attempt(username, origin, async (countWrong) => {
    const { subject, stands, refusal } = await checkPassword(parts, { username, password }, origin, session);
    // The username may have passed to someone else since the login.
    if (stands && subject === session.subject) return stands;
    await countWrong();
    await recordFailure(parts, origin, { id: session.subject, username }, 'a reauthentication');
    throw refusal && refusal.status !== 401
      ? refusal
      : new RetokenError('forbidden', 'The password is wrong.', { field: 'password' });
  });
  return async (change) => {
    if (await isStillRight(change)) return;
    throw new RetokenError(
      'forbidden',
      'This user was changed while the password was being checked. Give it again.',
    );
  };
}
