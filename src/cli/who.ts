import { type Command, Option } from 'commander';
import { RetokenError } from '../base/errors.js';
import type { Core } from '../sessions/core.js';
import { resolveUser } from '../sessions/users.js';
import type { Db } from '../store/store.js';
import { findAccount } from '../store/tables/accounts.js';
import { firstEvent } from '../store/tables/events.js';
import { onlyOnce } from './context.js';
import { liveSessionCounts } from '../store/tables/session-owners.js';

export interface Who {
  user?: string;
  subject?: string;
}

/** Adds `--user` and `--subject`. `what` starts their descriptions. */
export function withUserOptions(command: Command, what: string): Command {
  return command
    .option('--user <user>', `${what} this subject or username`, onlyOnce)
    .addOption(
      new Option('--subject <subject>', `${what} this subject, for when --user is ambiguous`)
        .argParser(onlyOnce)
        .conflicts('user'),
    );
}

/** The subject that the options name, if any. Someone known only from the audit events is no typo. */
export function subjectOf(core: Core, { user, subject }: Who): Promise<string | undefined> {
  return core.store.read(async (db) => {
    if (subject !== undefined && !(await isSubject(db, subject, core.lapsedBy())))
      throw new RetokenError('not_found', `There is no subject "${subject}".`);
    if (user === undefined) return subject;

    const named = await resolveUser(db, user, core.lapsedBy());
    if (named === undefined) throw new RetokenError('not_found', `There is no user "${user}".`);
    return named;
  });
}

async function isSubject(db: Db, subject: string, now: number): Promise<boolean> {
  if ((await liveSessionCounts(db, [subject], now)).has(subject)) return true;
  return Boolean((await findAccount(db, subject)) ?? (await firstEvent(db, { subject })));
}
