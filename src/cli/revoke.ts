import type { Command } from 'commander';
import type { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import type { Core } from '../sessions/core.js';
import { revoke, revokeSchema, sessionIdOfToken } from '../sessions/end/revoke.js';
import { hasTimedOut } from '../sessions/rules.js';
import { locationOf } from '../store/open.js';
import { firstEvent } from '../store/tables/events.js';
import { liveSessionCounts } from '../store/tables/session-owners.js';
import { countLiveSessions, findSession } from '../store/tables/sessions.js';
import { argument, example, onlyOnce, operator, withCore } from './context.js';
import { plural, report } from './output.js';
import { ask, readToken } from './prompt.js';
import { revokeFile } from './revoke-file.js';
import { subjectOf, type Who, withUserOptions } from './who.js';

interface Flags extends Who {
  session?: string;
  token?: string;
  file?: string;
  column?: string;
  all?: boolean;
  yes?: boolean;
  reason?: string;
  dryRun?: boolean;
}

type Request = z.output<typeof revokeSchema>;

const TARGETS = ['user', 'subject', 'session', 'token', 'file', 'all'] as const;

export function defineRevoke(program: Command): void {
  withUserOptions(program.command('revoke'), 'all sessions and API tokens of')
    .description('end sessions; returns once every process refuses their tokens')
    .option('--session <id>', 'one session', onlyOnce)
    .option(
      '--token <token>',
      'the session of this access, refresh or API token; - reads standard input',
      onlyOnce,
    )
    .option(
      '--file <file>',
      'all sessions of the users in this list or CSV file; - reads standard input',
      onlyOnce,
    )
    .option('--column <name>', 'the column of --file that names the users')
    .option('--all', "everyone's sessions; asks first")
    .option('--yes', 'confirm --all without being asked')
    .option('--reason <text>', 'why, for the audit events')
    .option('--dry-run', 'say what would be revoked, and change nothing')
    .addHelpText(
      'after',
      example(
        'retoken revoke --user demo --reason "lost laptop"',
        'retoken revoke --file leaked.csv --dry-run',
      ),
    )
    .action(async (flags: Flags, command: Command) => {
      const { file, column } = flags;
      if (TARGETS.filter((name) => flags[name] !== undefined).length !== 1)
        command.error('error: give exactly one of --user, --subject, --session, --token, --file and --all.');
      if (column !== undefined && file === undefined) command.error('error: --column goes with --file.');
      const reason = argument(command, revokeSchema.shape.reason, flags.reason, '--reason');
      await (file === undefined
        ? revokeOne(command, flags)
        : revokeFile(command, { ...flags, file, reason }));
    });
}

async function revokeOne(command: Command, { yes, dryRun, ...flags }: Flags): Promise<void> {
  const token = flags.token === undefined ? undefined : await readToken(command, flags.token);
  const { user, ...given } = argument(command, revokeSchema, { ...flags, token }, 'revoke');
  const mustAsk = given.all && !yes && !dryRun;
  if (mustAsk && !process.stdin.isTTY)
    command.error('error: --all signs everyone out. Add --yes to confirm.');

  await withCore(command, 'existing', async (core) => {
    const request = { ...given, subject: await subjectOf(core, { user, subject: given.subject }) };
    if (request.session !== undefined) await refuseUnknownSession(core, request.session);
    if (mustAsk) await confirmAll(core);

    const revoked = await (dryRun ? countFor(core, request) : revoke(core, request, operator()));
    const result = { revoked, ...(dryRun && { dry_run: true }) };
    report(command, result, `${dryRun ? 'Would revoke' : 'Revoked'} ${plural(revoked, 'session')}.`);
  });
}

/** A mistyped id must not look like a session that has already ended. */
async function refuseUnknownSession({ store }: Core, id: string): Promise<void> {
  if (await store.read((db) => findSession(db, id))) return;
  if (await store.read((db) => firstEvent(db, { session_id: id }), 'bulk')) return;
  throw new RetokenError('not_found', `There is no session "${id}". "retoken sessions" lists them.`);
}

async function confirmAll(core: Core): Promise<void> {
  const sessions = plural(await countFor(core, { all: true }), 'session');
  const [answer = ''] = await ask([
    `Sign everyone out of ${locationOf(core.settings)} (${sessions})? [y/N] `,
  ]);
  if (!/^y(es)?$/i.test(answer.trim()))
    throw new RetokenError('invalid_request', 'Cancelled. Nothing was changed.');
}

/** The live sessions that the request would end. */
async function countFor(core: Core, { subject, session, token }: Request): Promise<number> {
  const id = token === undefined ? session : await sessionIdOfToken(core, token);
  const now = core.clock();
  return core.store.read(async (db) => {
    if (subject !== undefined) return (await liveSessionCounts(db, [subject], now)).get(subject) ?? 0;
    if (id === undefined) return countLiveSessions(db, now);
    const found = await findSession(db, id);
    return found && !hasTimedOut(found, now) ? 1 : 0;
  }, 'bulk');
}
