import { RetokenError } from '../base/errors.js';
import { usernameKey } from '../base/text.js';
import type { Milliseconds } from '../base/time.js';
import type { Db } from '../store/store.js';
import { idsOfUsernameKeys, usernamesOf } from '../store/tables/accounts.js';
import { subjectsInEvents } from '../store/tables/events.js';
import { liveSessionCounts, subjectsByName, subjectsByUsernameKey } from '../store/tables/session-owners.js';

/**
 * The subjects that each name could mean, as a subject or as a username. An unknown name is left out. One that
 * only the audit events know is no typo: it means those of its earlier holders who have a session, often none.
 * The name that a session shows ranks with those, since anyone may have chosen it.
 *
 * To revoke, give `lapsedBy()` as `now`: by a clock that is ahead nobody has a live session.
 */
export async function resolveUsers(
  db: Db,
  names: string[],
  now: Milliseconds,
): Promise<Map<string, string[]>> {
  const keys = names.map(usernameKey);
  const accounts = await usernamesOf(db, names);
  const accountIds = await idsOfUsernameKeys(db, keys);
  const withSessions = await liveSessionCounts(db, names, now);
  const loggedInAs = await subjectsByUsernameKey(db, keys, now);

  const resolved = new Map<string, string[]>();
  for (const name of names) {
    const key = usernameKey(name);
    const itself = accounts.has(name) || withSessions.has(name) ? name : undefined;
    const subjects = [itself, accountIds.get(key), ...(loggedInAs.get(key) ?? [])].filter(
      (id) => id !== undefined,
    );
    if (subjects.length > 0) resolved.set(name, [...new Set(subjects)]);
  }
  const others = names.filter((name) => !resolved.has(name));
  const earlier = await subjectsInEvents(db, others);
  const live = await liveSessionCounts(db, [...earlier.values()].flat(), now);
  const shown = await subjectsByName(db, others, now);
  for (const name of others.filter((other) => earlier.has(other) || shown.has(other))) {
    const holders = (earlier.get(name) ?? []).filter((subject) => live.has(subject));
    resolved.set(name, [...new Set([...holders, ...(shown.get(name) ?? [])])]);
  }
  return resolved;
}

/** The one subject that an operator means by `user`. `undefined` if nobody is known so. */
export async function resolveUser(db: Db, user: string, now: Milliseconds): Promise<string | undefined> {
  const subjects = (await resolveUsers(db, [user], now)).get(user);
  if (subjects && subjects.length > 1) throw new RetokenError('invalid_request', ambiguityOf(user, subjects));
  return subjects && (subjects[0] ?? user);
}

export function ambiguityOf(user: string, subjects: string[]): string {
  const who =
    subjects.length === 2 ? 'two different people, with' : `${String(subjects.length)} people, among them`;
  return (
    `"${user}" is ambiguous: it names ${who} the subjects ${subjects.slice(0, 2).join(' and ')}. ` +
    'Give one as subject (--subject).'
  );
}
