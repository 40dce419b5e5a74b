import type { Command } from 'commander';
import { messageOf, RetokenError } from '../base/errors.js';
import { revokeSubjects, type SessionCounts } from '../operator/revoke-many.js';
import { type ListedUser, parseUserList } from '../operator/user-list.js';
import type { Core } from '../sessions/core.js';
import { ambiguityOf, resolveUsers } from '../sessions/users.js';
import { liveSessionCounts } from '../store/tables/session-owners.js';
import { operator, withCore } from './context.js';
import { plural, report, warn, withProgress } from './output.js';
import { readInput } from './prompt.js';

interface Failure {
  line: number;
  user: string;
  error: 'not_found' | 'ambiguous' | 'unreadable';
  message: string;
}

interface Plan {
  /** Each person once, however often the file names them. */
  users: { user: string; sessions: number }[];
  counts: SessionCounts;
  failed: Failure[];
}

/** Revokes each user that a file names. One that cannot be revoked does not stop the others, but makes it exit 1. */
export async function revokeFile(
  command: Command,
  { file, column, reason, dryRun }: { file: string; column?: string; reason?: string; dryRun?: boolean },
): Promise<void> {
  const { text, source } = await readInput(file);
  const list = parseUserList(text, source, column);
  if (list.column !== column && list.column !== undefined)
    warn(`Reading the column "${list.column}". --column chooses another.`);

  await withCore(command, 'existing', async (core) => {
    const { users, counts, failed } = await planOf(core, list.entries);
    if (users.length + failed.length === 0)
      throw new RetokenError('invalid_request', `${source} lists no users.`);
    const revoked = dryRun
      ? users.reduce((sum, { sessions }) => sum + sessions, 0)
      : await carryOut(core, counts, reason);

    report(
      command,
      { revoked, users, failed, ...(dryRun && { dry_run: true }) },
      users.map(({ user, sessions }) => `${user}: ${plural(sessions, 'session')}`),
      `${dryRun ? 'Would revoke' : 'Revoked'} ${plural(revoked, 'session')} of ${plural(users.length, 'user')}.`,
    );
    for (const { line, message } of failed) warn(`error: ${source}, line ${String(line)}: ${message}`);
    if (failed.length > 0) process.exitCode = 1;
    if (users.length === 0 && list.column === undefined && failed.every(({ user }) => /[,;\t|]/.test(user)))
      warn(
        'Each whole line was taken as a name. If the file has columns, give it a header and use --column.',
      );
  });
}

function planOf(core: Core, entries: ListedUser[]): Promise<Plan> {
  return core.store.read(async (db) => {
    const now = core.lapsedBy();
    const resolved = await resolveUsers(db, [...new Set(entries.map(({ user }) => user))], now);
    const live = await liveSessionCounts(db, [...resolved.values()].flat(), now);

    const plan: Plan = { users: [], counts: new Map(), failed: [] };
    for (const entry of entries) {
      const { line, user } = entry;
      const subjects = resolved.get(user);
      const failure = failureOf(entry, subjects);
      const subject = subjects?.[0] ?? user;
      if (entry.doubtful && !subjects) {
        warn(`Skipping line ${String(line)} as a heading: ${user}`);
      } else if (failure) {
        plan.failed.push({ line, user, ...failure });
      } else if (!plan.counts.has(subject)) {
        const sessions = live.get(subject) ?? 0;
        plan.counts.set(subject, sessions);
        plan.users.push({ user, sessions });
      }
    }
    return plan;
  }, 'bulk');
}

function failureOf(
  { user, fault }: ListedUser,
  subjects?: string[],
): Pick<Failure, 'error' | 'message'> | undefined {
  if (fault) return { error: 'unreadable', message: fault };
  if (!subjects) return { error: 'not_found', message: `There is no user "${user}".` };
  return subjects.length > 1 ? { error: 'ambiguous', message: ambiguityOf(user, subjects) } : undefined;
}

async function carryOut(core: Core, counts: SessionCounts, reason: string | undefined): Promise<number> {
  try {
    return await withProgress('Revoking users', counts.size, (onProgress) =>
      revokeSubjects(core, counts, { ...operator(), reason }, onProgress),
    );
  } catch (error) {
    throw new RetokenError(
      'unavailable',
      `${messageOf(error)} Some users may not be revoked: run this again.`,
    );
  }
}
