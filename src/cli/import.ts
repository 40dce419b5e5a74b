import type { Command } from 'commander';
import { type Fault, parseImportFile } from '../operator/import-file.js';
import { importAccounts, takenUsernames } from '../operator/import.js';
import { hasCode, RetokenError } from '../base/errors.js';
import { operator, withCore } from './context.js';
import { plural, report, warn, withProgress } from './output.js';
import { readInput } from './prompt.js';

const MOST_NAMED = 20;

export async function importUsers(
  file: string,
  { dryRun, plainPasswords }: { dryRun?: boolean; plainPasswords?: boolean },
  command: Command,
): Promise<void> {
  const { text, source } = await readInput(file);
  const { users, faults, ignored } = parseImportFile(text, source, { plainPasswords });
  if (ignored.length > 0) {
    const more = ignored.length > MOST_NAMED ? ', …' : '';
    warn(`warning: not imported: ${ignored.slice(0, MOST_NAMED).join(', ')}${more}.`);
  }

  // A faulty file or a dry run must not leave a new store behind.
  const taken = await withCore(command, 'existing', (core) => takenUsernames(core, users)).catch(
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
  const locked = users.filter((user) => user.locked).length;
  const ofThem = locked > 0 ? ` (${String(locked)} locked)` : '';
  report(
    command,
    { imported: users.length, ...(locked > 0 && { locked }), ...(dryRun && { dry_run: true }) },
    `${dryRun ? 'Would import' : 'Imported'} ${plural(users.length, 'account')}${ofThem}.`,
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
