import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { parseInput } from '../base/input.js';
import { rolesSchema } from '../tokens/claims.js';
import { newPasswordSchema, usernameSchema } from '../accounts/credentials.js';
import { doubtAbout } from './import-password.js';
import { faultInHash } from '../accounts/imported-hash.js';

export type Field = 'username' | 'password' | 'password_hash' | 'roles';

export interface ImportOptions {
  /** What looks like a hash in `password` really is a password. */
  plainPasswords?: boolean;
}

export type ImportedUser = { username: string; roles: string[]; locked?: boolean } & (
  { password: string } | { hash: string }
);

/** With the longest username, this still fits an access token. */
const MAX_ROLES_BYTES = 4096;

const rowSchema = z.object({
  username: usernameSchema,
  password: newPasswordSchema.optional(),
  password_hash: z
    .string()
    .trim()
    .superRefine((hash, context) => {
      const fault = faultInHash(hash);
      if (fault) context.addIssue(fault);
    })
    .optional(),
  roles: rolesSchema
    .refine((roles) => Buffer.byteLength(JSON.stringify(roles)) <= MAX_ROLES_BYTES, 'must be at most 4 KiB')
    .default([]),
});

/** Checks one row of an import file. */
export function userOf(
  fields: Partial<Record<Field, unknown>>,
  { plainPasswords }: ImportOptions,
): ImportedUser {
  const given = Object.fromEntries(
    Object.entries(fields).filter(([, value]) => value !== null && value !== ''),
  );
  if (typeof given.roles === 'string') given.roles = rolesIn(given.roles);
  // Before the schema, which would go on to make a message for each of millions.
  if (Array.isArray(given.roles) && given.roles.length > MAX_ROLES_BYTES)
    throw fault('roles must be at most 4 KiB.');

  const { username, password, password_hash: hash, roles } = parseInput(rowSchema, given, 'The row');
  const doubt = password !== undefined && !plainPasswords && doubtAbout(password);
  if (doubt) throw fault(`password ${doubt}.`);
  if (password !== undefined && hash === undefined) return { username, roles, password };
  if (hash !== undefined && password === undefined) return { username, roles, hash };
  throw fault(`Give password or password_hash${hash === undefined ? '' : ', not both'}.`);
}

export function isEmptyCell(cell = ''): boolean {
  return ['', 'NULL', '\\N'].includes(cell.trim());
}

/** Undoes, or refuses, what spreadsheets and database exports do to a CSV file's cells. */
export function fieldsOfCells(cells: Partial<Record<Field, string>>): Partial<Record<Field, string>> {
  const filled = Object.entries(cells).filter(([, cell]) => !isEmptyCell(cell));
  for (const [field, cell] of filled) {
    if (/^(\d[.,]\d+E\+\d+|#(NAME\?|REF!|VALUE!|N\/A))$/.test(cell))
      throw fault(`A spreadsheet has turned ${field} into a number or an error. Format the column as text.`);
    // A password is never trimmed, and such a space is more often a slip than a part of it.
    if (field === 'password' && cell !== cell.trim())
      throw fault('password starts or ends with a space. Remove it, or use a JSON file if it belongs there.');
  }
  return Object.fromEntries(filled);
}

/** `a, b`, `a;b` and `a|b`, and an array as JSON or PostgreSQL writes it. */
function rolesIn(text: string): string[] {
  return text
    .trim()
    .replace(/^\[(.*)\]$|^\{(.*)\}$/s, '$1$2')
    .split(/[,;|\n]/, MAX_ROLES_BYTES + 1)
    .map((role) => role.trim().replace(/^(["'])(.*)\1$/, '$2'))
    .filter((role) => role !== '');
}

function fault(message: string): RetokenError {
  return new RetokenError('invalid_request', message);
}
