import type { Command } from 'commander';
import { hasCode, RetokenError } from '../base/errors.js';
import {
  apiTokenSchema,
  type ApiTokenView,
  createApiToken,
  pageOfApiTokens,
  revokeApiToken,
} from '../sessions/api-tokens.js';
import { revokeSchema } from '../sessions/end/revoke.js';
import { findAccountByEither } from '../store/tables/accounts.js';
import { argument, example, onlyOnce, operator, repeated, withCore } from './context.js';
import { printList, report, warn } from './output.js';
import { subjectOf, type Who, withUserOptions } from './who.js';

interface Flags extends Who {
  name: string;
  scope: string[];
  ttl?: string;
  audience?: string;
  keptElsewhere?: boolean;
}

export function defineApiTokens(program: Command): void {
  const apiTokens = program
    .command('api-tokens')
    .description('manage the tokens of scripts and jobs')
    .addHelpText('after', example('retoken api-tokens list'));

  withUserOptions(apiTokens.command('create'), 'for')
    .description('make an API token, and print it')
    .requiredOption('--name <name>', 'what it is for', onlyOnce)
    .requiredOption('--scope <scope>', 'what it opens; may be repeated', repeated)
    .option('--ttl <duration>', 'how long it lasts; 90d unless given, and 366d at most', onlyOnce)
    .option('--audience <audience>', 'in the place of RETOKEN_AUDIENCE', onlyOnce)
    .option('--kept-elsewhere', "--subject is no account, and the app's loadUser knows it")
    .addHelpText(
      'after',
      example('retoken api-tokens create --user demo --name "nightly export" --scope orders:read'),
    )
    .action(create);

  withUserOptions(apiTokens.command('list'), 'only those of')
    .description('list live API tokens')
    .addHelpText('after', example('retoken api-tokens list --user demo'))
    .action(list);

  apiTokens
    .command('revoke <id>')
    .description('end an API token; returns once every process refuses it')
    .option('--reason <text>', 'why, for the audit events')
    .addHelpText('after', example('retoken api-tokens revoke 1f0c2a9e-5b7d-4c3e-9a41-6d8e2f7b0c15'))
    .action(revoke);
}

async function create(
  { user, subject, keptElsewhere, scope: scopes, ...flags }: Flags,
  command: Command,
): Promise<void> {
  if ((user ?? subject) === undefined) command.error('error: give --user or --subject.');
  if (keptElsewhere && subject === undefined) command.error('error: --kept-elsewhere goes with --subject.');
  const request = argument(
    command,
    apiTokenSchema,
    { ...flags, scopes, subject: subject ?? user },
    'api-tokens create',
  );

  const made = await withCore(command, 'existing', async (core) => {
    const owner = (await subjectOf(core, { user })) ?? request.subject;
    const namesake = await core.store.read((db) => findAccountByEither(db, owner));
    if (namesake && namesake.id !== owner)
      throw new RetokenError(
        'invalid_request',
        `"${owner}" is the username of an account. Give it as --user.`,
      );
    // The command cannot ask `loadUser`. The process that first meets the token does.
    const known = keptElsewhere ? {} : undefined;
    return createApiToken(core, { ...request, subject: owner, known }, operator()).catch((error: unknown) => {
      if (!hasCode(error, 'not_found')) throw error;
      throw new RetokenError(
        'not_found',
        `No account has the id "${owner}", and no login tells its roles. If the app's loadUser knows it, give it as --subject with --kept-elsewhere.`,
      );
    });
  });
  // Alone on standard output, for `$(…)`.
  report(command, made, made.token);
  warn(`Made the API token ${made.id}, which is good until ${made.expires_at}. It is shown only now.`);
}

function list(who: Who, command: Command): Promise<void> {
  return withCore(command, 'existing', async (core) => {
    const subject = await subjectOf(core, who);
    await printList<ApiTokenView>(
      command,
      'API tokens',
      {
        ID: (token) => token.id,
        SUBJECT: (token) => token.subject,
        NAME: (token) => token.name,
        CREATED: (token) => token.created_at,
        EXPIRES: (token) => token.expires_at,
        'LAST USED': (token) => token.last_used_at,
        SCOPES: (token) => token.scopes.join(' '),
      },
      (page) => pageOfApiTokens(core, { ...page, ...(subject !== undefined && { subject }) }),
    );
  });
}

async function revoke(id: string, flags: { reason?: string }, command: Command): Promise<void> {
  const reason = argument(command, revokeSchema.shape.reason, flags.reason, '--reason');
  await withCore(command, 'existing', (core) => revokeApiToken(core, id, { ...operator(), reason }));
  report(command, { revoked: 1 }, `Revoked the API token ${id}.`);
}
