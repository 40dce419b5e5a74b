import { RetokenError } from '../base/errors.js';
import type { Milliseconds } from '../base/time.js';
import { findAccount, findAccountByUsername } from '../store/accounts.js';
import { subjectsKnownAs } from '../store/sessions.js';
import type { Db } from '../store/store.js';

/** The subject that an operator means by `user`, a subject or a username. `undefined` if nobody is known so. */
export async function resolveUser(db: Db, user: string, now: Milliseconds): Promise<string | undefined> {
  const accounts = [await findAccount(db, user), await findAccountByUsername(db, user)];
  const subjects = new Set([
    ...accounts.flatMap((account) => account?.id ?? []),
    ...(await subjectsKnownAs(db, user, now)),
  ]);
  if (subjects.size > 1) {
    throw new RetokenError(
      'invalid_request',
      `user "${user}" is ambiguous: it names two different people, with the subjects ${[...subjects].join(' and ')}. ` +
        'Give one as subject (--subject) instead.',
    );
  }
  return [...subjects][0];
}
