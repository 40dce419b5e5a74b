import { z } from 'zod';
import { newPasswordSchema, usernameSchema } from '../../accounts/credentials.js';
import { faultInHash, isKnownHash, NO_PASSWORD } from '../../accounts/imported-hash.js';
import { refuseOversized } from '../../accounts/manage.js';
import { line, parseInput } from '../../base/input.js';
import { customClaimsSchema, isObject, rolesSchema } from '../../tokens/claims.js';
import { fault } from '../table.js';
import { doubtAbout, isUnusable } from './password.js';

export type Field = 'id' | 'username' | 'password' | 'password_hash' | 'roles' | 'claims';

export interface RowOptions {
  /** What looks like a hash in `password` really is a password. */
  plainPasswords?: boolean;
  /** Each row has an `id`, which becomes the subject. */
  keepIds?: boolean;
}

/** It has a `password`, a `hash` or neither. */
export interface ImportedUser {
  id?: string;
  username: string;
  password?: string;
  hash?: string;
  roles: string[];
  claims?: Record<string, unknown>;
  locked?: boolean;
}

/** With the longest username, this still fits an access token. */
const MAX_ROLES_BYTES = 4096;

const rowSchema = z.object({
  id: z.string().trim().pipe(line(255)).optional(),
  username: usernameSchema,
  password: z.string().optional(),
  password_hash: z.string().trim().optional(),
  roles: rolesSchema
    .refine((roles) => Buffer.byteLength(JSON.stringify(roles)) <= MAX_ROLES_BYTES, 'must be at most 4 KiB')
    .default([]),
  claims: customClaimsSchema.optional(),
});

/** Checks one row of an import file. */
export function userOf(fields: Partial<Record<Field, unknown>>, options: RowOptions): ImportedUser {
  const given = Object.fromEntries(
    Object.entries(fields).filter(([, value]) => value !== undefined && value !== null && value !== ''),
  );
  if (given.username === undefined) throw fault('It has no username or email.');
  if (options.keepIds) given.id = idOf(given.id);
  if (typeof given.claims === 'string') given.claims = claimsIn(given.claims);
  if (typeof given.roles === 'string') given.roles = rolesIn(given.roles);
  // Before the schema, which would go on to make a message for each of millions.
  if (Array.isArray(given.roles) && given.roles.length > MAX_ROLES_BYTES)
    throw fault('roles must be at most 4 KiB.');

  const { password, password_hash: hash, ...user } = parseInput(rowSchema, given, 'The row');
  refuseTooLarge(user);
  return { ...user, ...credentialOf(password, hash, options) };
}

function credentialOf(
  password: string | undefined,
  hash: string | undefined,
  { plainPasswords }: RowOptions,
): Pick<ImportedUser, 'password' | 'hash'> {
  if (password === undefined) return hash === undefined ? {} : hashIn('password_hash', hash);
  if (hash !== undefined) throw fault('Give password or password_hash, not both.');

  const text = password.trim();
  if (!plainPasswords && (isKnownHash(text) || isUnusable(text))) return hashIn('password', text);
  parseInput(newPasswordSchema, password, 'password');
  const doubt = !plainPasswords && doubtAbout(password);
  if (doubt) throw fault(`password ${doubt}.`);
  return { password };
}

function hashIn(field: Field, hash: string): Pick<ImportedUser, 'hash'> {
  if (isUnusable(hash)) return {};
  const why = faultInHash(hash);
  if (why) throw fault(`${field} ${why}.`);
  return { hash };
}

/** Text, a whole number, or MongoDB's `{"$oid": …}`. */
function idOf(value: unknown): string {
  const id = isObject(value) ? (value.$oid ?? value) : value;
  if (id === undefined) throw fault('It has no id, which --keep-ids needs.');
  if (typeof id === 'string') return id;
  if (typeof id === 'number' && Number.isSafeInteger(id)) return String(id);
  throw fault('id must be text, or a whole number below 2^53. Put a larger one in quotes.');
}

function claimsIn(text: string): unknown {
  try {
    return JSON.parse(text) ?? undefined;
  } catch {
    throw fault('claims is not valid JSON. Write an object, such as {"plan": "pro"}.');
  }
}

function refuseTooLarge({ id = '', username, roles, claims = {} }: ImportedUser): void {
  const unsaved = { passwordHash: NO_PASSWORD, passwordVersion: 1, locked: false, createdAt: 0 };
  // A kept id is in the token too, and may be far longer than the UUID that the limit leaves room for.
  refuseOversized({ ...unsaved, id: '', username: id + username, roles, claims });
}

/** Undoes, or refuses, what spreadsheets and database exports do to a CSV file's cells. */
export function fieldsOfCells(
  cells: Partial<Record<Field, string>>,
  { plainPasswords }: RowOptions,
): Partial<Record<Field, string>> {
  const filled = Object.entries(cells).filter(([, cell]) => cell !== '');
  for (const [field, cell] of filled) {
    if (/^(\d[.,]\d+E\+\d+|#(NAME\?|REF!|VALUE!|N\/A))$/.test(cell))
      throw fault(`A spreadsheet has turned ${field} into a number or an error. Format the column as text.`);
    if (field === 'id' && /^\d+[.,]0+$/.test(cell.trim()))
      throw fault('A spreadsheet has given id decimal places. Format the column as text.');
    // A password is never trimmed, and such a space is more often a slip than a part of it.
    if (field === 'password' && cell !== cell.trim() && (plainPasswords || !isKnownHash(cell.trim())))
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
