import { isKnownHash } from '../../accounts/imported-hash.js';
import { isObject } from '../../tokens/claims.js';
import { columnKey, fault, type Header, type Row } from '../table.js';
import { hasPasswordColumn, type ImportOptions, type Notes } from './columns.js';

/* What the exports of other systems do to a plain table of users, undone. */

type Fields = Record<string, unknown>;

/** An object of a JSON file, as one flat row. */
export function flatRowOf(object: Fields, options: ImportOptions, notes: Notes): Fields {
  if (isDjangoRecord(object)) return ofDjango(object);
  if (typeof object.localId === 'string') return ofFirebase(object, options, notes);
  const isAuth0 = isObject(object._id) && 'tenant' in object && 'connection' in object;
  return isAuth0 ? ofAuth0Hashes(object, options, notes) : object;
}

/** A dump of a whole Django site has other records with an email, which must not become accounts. */
export function refuseOtherModel(object: Fields): void {
  if (isDjangoRecord(object) && !('password' in object.fields)) {
    throw fault(
      `It is a record of ${object.model.slice(0, 100)}, and no user. Dump only the users: dumpdata auth.user.`,
    );
  }
}

function isDjangoRecord(object: Fields): object is Fields & { model: string; fields: Fields } {
  return (
    typeof object.model === 'string' &&
    isObject(object.fields) &&
    Object.keys(object).every((key) => ['model', 'pk', 'fields'].includes(key))
  );
}

function ofDjango({ pk, fields }: Fields & { fields: Fields }): Fields {
  return {
    ...(pk !== undefined && { pk }),
    ...fields,
    // With --natural-foreign, each group is an array that holds its name.
    ...(Array.isArray(fields.groups) && { groups: fields.groups.flat() }),
  };
}

/** Firebase makes its hashes with a key of the project's, which is not in the export. */
function ofFirebase(object: Fields, { keepIds, map }: ImportOptions, notes: Notes): Fields {
  const row = { ...object };
  if (
    typeof row.passwordHash === 'string' &&
    row.passwordHash !== '' &&
    !isKnownHash(row.passwordHash.trim())
  ) {
    notes.hasFirebaseHashes = true;
    row.passwordHash = null;
  }
  if (!keepIds || map?.id !== undefined) return row;

  const { localId, ...rest } = row;
  return { id: localId, ...rest };
}

/** Auth0's export of password hashes has only a part of the subject, and may have the email only among `identifiers`. */
function ofAuth0Hashes(object: Fields, { keepIds, map }: ImportOptions, notes: Notes): Fields {
  const identifiers: unknown[] = Array.isArray(object.identifiers) ? object.identifiers : [];
  const email = object.email ?? identifiers.filter(isObject).find(({ type }) => type === 'email')?.value;
  const row: Fields = { ...object, ...(email !== undefined && { email }) };
  if (email !== object.email) notes.used.add('identifiers');
  if (!keepIds || map?.id !== undefined) return row;

  const { _id: stored, alt_id: chosen, ...rest } = row;
  const id = chosen ?? (isObject(stored) ? stored.$oid : undefined);
  return { id: typeof id === 'string' && id !== '' ? `auth0|${id}` : id, ...rest };
}

/** Gives the function that turns a CSV row's cells into their values, with `''` for none. */
export function cellReaderFor(
  header: Header,
  rows: Row[],
  { map = {} }: ImportOptions,
): (row: Row) => string[] {
  const keys = header.cells.map(columnKey);
  const nameKeys = [map.username ?? 'username', map.email ?? 'email'].map(columnKey);
  // Auth0's CSV, which has no passwords, puts an apostrophe before all text.
  const isEscaped =
    !hasPasswordColumn(keys, map) &&
    rows.every(({ cells }) =>
      cells.every(
        (cell, place) => !nameKeys.includes(keys[place] ?? '') || isEmpty(cell) || cell.startsWith("'"),
      ),
    );

  return ({ cells }) =>
    keys.map((key, place) => {
      const cell = cells[place] ?? '';
      // Supabase's dashboard writes null, which could also be somebody's name or role.
      const isNull = cell.trim() === 'null' && !['username', 'roles', 'role'].includes(key);
      if (isEmpty(cell) || isNull) return '';
      return isEscaped ? cell.replace(/^'/, '') : cell;
    });
}

function isEmpty(cell: string): boolean {
  return ['', 'NULL', '\\N'].includes(cell.trim());
}
