import type { Command } from 'commander';
import { hasCode, messageOf, RetokenError } from '../base/errors.js';
import { type ColumnMap, columnMapOf } from '../operator/import/columns.js';
import { type Fault, type ImportFile, parseImportFile } from '../operator/import/file.js';
import { importAccounts, takenFaults } from '../operator/import/import.js';
import type { ImportedUser, RowOptions } from '../operator/import/row.js';
import { operator, withCore } from './context.js';
import { plural, report, warn, withProgress } from './output.js';
import { readInput } from './prompt.js';

const MOST_NAMED = 20;

export async function importUsers(
  file: string,
  { dryRun, map: pairs = [], ...options }: RowOptions & { dryRun?: boolean; map?: string[] },
  command: Command,
): Promise<void> {
  const map = mapOf(command, pairs, options);
  const { text, source } = await readInput(file);
  const parsed = parseImportFile(text, source, { ...options, map });
  const { users, faults, ignored } = parsed;
  if (ignored.length > 0) warn(`warning: not imported: ${listed(ignored)}.`);

  // A faulty file or a dry run must not leave a new store behind.
  const taken = await withCore(command, 'existing', (core) => takenFaults(core, users)).catch(
    (error: unknown) => {
      if (hasCode(error, 'not_found')) return [];
      throw error;
    },
  );
  refuseFaults(
    command,
    source,
    [...faults, ...taken].sort((one, other) => one.line - other.line),
  );

  if (!dryRun) {
    await withCore(command, 'create', (core) =>
      withProgress('Importing accounts', users.length, (onProgress) =>
        importAccounts(core, users, operator(), onProgress),
      ),
    );
  }
  warnOfLogins(parsed);
  reportCounts(command, users, dryRun);
}

function listed(names: string[]): string {
  return [...names.slice(0, MOST_NAMED), ...(names.length > MOST_NAMED ? ['…'] : [])].join(', ');
}

const lacksPassword = ({ password, hash }: ImportedUser): boolean => (password ?? hash) === undefined;

/** Who will not get in as they used to. */
function warnOfLogins({ users, hasFirebaseHashes }: ImportFile): void {
  if (hasFirebaseHashes)
    warn(
      `warning: Firebase's password hashes cannot be checked here. Give those accounts a password with "retoken users passwd".`,
    );
  else if (users.every(lacksPassword))
    warn(
      'warning: no account has a password, so none can log in. If the file has them, add --map password=COLUMN.',
    );
  const names = users.filter((user) => user.hadSecondFactor).map(({ username }) => username);
  if (names.length > 0)
    warn(
      `warning: ${plural(names.length, 'account')} had a second factor, but here a password is enough to log in: ${listed(names)}.`,
    );
}

function mapOf(command: Command, pairs: string[], options: RowOptions): ColumnMap {
  try {
    return columnMapOf(pairs, options);
  } catch (error) {
    return command.error(`error: ${messageOf(error)}`);
  }
}

function reportCounts(command: Command, users: ImportedUser[], dryRun = false): void {
  const locked = users.filter((user) => user.locked).length;
  const without = users.filter(lacksPassword).length;
  const ofThem = [
    ...(locked > 0 ? [`${String(locked)} locked`] : []),
    ...(without > 0 ? [`${String(without)} with no password`] : []),
  ].join(', ');
  report(
    command,
    {
      imported: users.length,
      ...(locked > 0 && { locked }),
      ...(without > 0 && { without_password: without }),
      ...(dryRun && { dry_run: true }),
    },
    `${dryRun ? 'Would import' : 'Imported'} ${plural(users.length, 'account')}${ofThem && ` (${ofThem})`}.`,
  );
}

function refuseFaults(command: Command, source: string, faults: Fault[]): void {
  if (faults.length === 0) return;
  report(command, { imported: 0, faults });
  for (const { line, message } of faults) warn(`error: ${source}, line ${String(line)}: ${message}`);
  throw new RetokenError(
    'invalid_request',
    `${source} has ${plural(faults.length, 'fault')}. Nothing was imported.`,
  );
}
