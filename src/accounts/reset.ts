import { z } from 'zod';
/*
 * A reset token is `rr1.<account id>.<expiry>.<HMAC of those and the account's password version>`. Nothing is stored for it. A new
 * password or username raises that version, and so ends every token of the account.
 */

import { RetokenError } from '../base/errors.js';
import { line } from '../base/input.js';
import { DAY, HOUR, type Milliseconds, toIso } from '../base/time.js';
import type { Origin } from '../changes/commit.js';
import { formatDuration, looksLikeMilliseconds, ttlSchema } from '../config/duration.js';
import type { Core } from '../sessions/core.js';
import { lockUser } from '../sessions/issue/start.js';
import { type Account, findAccount, findAccountByEither } from '../store/tables/accounts.js';
import { isSame } from '../tokens/session-secret.js';
import type { LoginParts } from './login.js';
import { type AccountView, changeAccount, viewOfAccount } from './manage.js';

const FORMAT = /^rr1\.([\w-]{1,1400})\.([1-9]\d{0,14})\.[\w.-]{1,100}$/;

/** Fifteen minutes in milliseconds would make a link that works for ten days. */
export const resetTtlSchema = z.preprocess(
  (ttl, context) => {
    if (looksLikeMilliseconds(ttl))
      context.addIssue(`takes a number as seconds. For milliseconds, write '${formatDuration(ttl)}'`);
    return ttl;
  },
  ttlSchema(HOUR, 30 * DAY),
);

/** The time of its creation tells an account from a deleted one that had its id. An older release renames with no new version. */
function textToSign({ id, createdAt, username, passwordVersion }: Account, expiry: Milliseconds): string {
  return `reset ${JSON.stringify([id, createdAt, username, passwordVersion, expiry])}`;
}

function tokenOf({ sessionSecrets }: Core, account: Account, expiry: Milliseconds): string {
  const signature = sessionSecrets.sign(textToSign(account, expiry));
  return ['rr1', Buffer.from(account.id).toString('base64url'), expiry, signature].join('.');
}

/** `undefined` if there is no such account. */
export function createResetToken(
  core: Core,
  user: string,
  ttl: Milliseconds,
  origin: Origin,
): Promise<{ token: string; expires_at: string } | undefined> {
  return core.commit(origin, async (change) => {
    core.refuseWrongClock(true);
    const account = await findAccountByEither(change.db, user);
    if (!account) return undefined;
    change.record({ type: 'reset_token_created', subject: account.id, username: account.username });
    const expiry = Math.floor(change.now + ttl);
    return { token: tokenOf(core, account, expiry), expires_at: toIso(expiry) };
  });
}

/** Sets the password, and ends the user's sessions and API tokens. */
export async function resetPassword(
  parts: LoginParts,
  given: unknown,
  password: string,
  origin: Origin,
): Promise<AccountView> {
  const token = typeof given === 'string' ? given.trim() : '';
  const [, encodedId, expiry] = FORMAT.exec(token) ?? [];
  const id = Buffer.from(encodedId ?? '', 'base64url').toString();
  if (!line(255).safeParse(id).success) throw refusal();

  // It is made again and compared. So only the present secret counts, and one that has leaked and been replaced resets nobody.
  function confirm(account: Account | undefined, now: Milliseconds): Account {
    parts.refuseWrongClock(true);
    if (account && isSame(token, tokenOf(parts, account, Number(expiry))) && now < Number(expiry))
      return account;
    throw refusal();
  }

  // Also before the hash, so that a forged token takes no turn from a login.
  confirm(await parts.store.read((db) => findAccount(db, id)), parts.clock());
  const passwordHash = await parts.passwords.hash(password);
  const account = await parts.commit(
    { ...origin, reason: 'the password was reset' },
    async (change) =>
      changeAccount(change, confirm(await lockUser(change.db, id), change.now), { passwordHash }),
    { line: `change ${id}` },
  );
  // Whoever has forgotten a password has often used up their guesses.
  await parts.throttle.forgive(account.username, origin);
  return viewOfAccount(account);
}

/** One for every cause, so that it tells nothing of an account. */
function refusal(): RetokenError {
  return new RetokenError(
    'invalid_grant',
    'The reset token is not valid, has expired, or was used. Ask for a new one.',
    { field: 'token' },
  );
}
