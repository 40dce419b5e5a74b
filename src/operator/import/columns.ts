import { didYouMean } from '../../base/text.js';
import { columnKey, fault } from '../table.js';
import { flagNamed } from './flags.js';
import type { Field, RowOptions } from './row.js';
import { holdsFactor, isSecondFactorColumn } from './second-factor.js';

/* Which column of a file holds which field of an account. */

const MAPPABLE = [
  'id',
  'username',
  'email',
  'password',
  'password_hash',
  'roles',
  'claims',
  'locked',
] as const;

/** The column for each field that the operator has named one for. */
export type ColumnMap = Partial<Record<(typeof MAPPABLE)[number], string>>;

export interface ImportOptions extends RowOptions {
  map?: ColumnMap;
}

export interface Layout {
  /** A row's fields. Without a username, its email is one. */
  fieldsIn<Value>(values: Value[]): Partial<Record<Field, Value>>;
  isLocked(values: unknown[]): boolean;
  hasSecondFactor(values: unknown[]): boolean;
}

/** What comes to light about a file as its rows are read. */
export interface Notes {
  /** The columns that some row had no use for, and those that some row had. */
  unused: Set<string>;
  used: Set<string>;
  hasFirebaseHashes: boolean;
}

/** The map that a list of `FIELD=COLUMN` gives. */
export function columnMapOf(pairs: string[], { keepIds }: RowOptions): ColumnMap {
  const map: ColumnMap = {};
  for (const pair of pairs) {
    const [, name = '', column = ''] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (column.trim() === '') throw fault('--map takes FIELD=COLUMN, such as username=login.');
    const field = MAPPABLE.find((known) => columnKey(known) === columnKey(name));
    if (!field)
      throw fault(
        `--map has no field "${name}".${didYouMean(name, MAPPABLE)} The fields are ${MAPPABLE.join(', ')}.`,
      );
    if (map[field] !== undefined) throw fault(`--map names ${field} twice.`);
    map[field] = column.trim();
  }
  if (map.id !== undefined && !keepIds) throw fault('--map id=… needs --keep-ids.');
  return map;
}

/** Ways to know a header by its keys, the surest first: a title or a row may also hold the word "email". */
export function headerTests({ map = {} }: ImportOptions): ((keys: string[], cells: string[]) => boolean)[] {
  const hasUsername = (keys: string[]) => keys.includes(columnKey(map.username ?? 'username'));
  return [
    (keys) => hasUsername(keys) && (keys.includes('password') || keys.includes('passwordhash')),
    (keys) => hasNameColumn(keys, map) && hasPasswordColumn(keys, map),
    (keys, cells) => hasNameColumn(keys, map) && !cells.some((cell) => /\w@\w|^\d+$/.test(cell)),
  ];
}

export function hasNameColumn(keys: string[], map: ColumnMap = {}): boolean {
  return [map.username ?? 'username', map.email ?? 'email'].some((name) => keys.includes(columnKey(name)));
}

export function hasPasswordColumn(keys: string[], map: ColumnMap = {}): boolean {
  return (
    (map.password ?? map.password_hash) !== undefined ||
    keys.some((key) => ['password', 'passwordhash', 'encryptedpassword'].includes(key))
  );
}

/** Throws if the options ask for a column that is not among all those of the file. */
export function requireColumns(names: string[], source: string, { map = {}, keepIds }: ImportOptions): void {
  const keys = new Set(names.map(columnKey));
  for (const [field, column] of Object.entries(map)) {
    if (!keys.has(columnKey(column)))
      throw fault(
        `${source} has no column "${column}", which --map names for ${field}.${didYouMean(column, names)}`,
      );
  }
  if (keepIds && map.id === undefined && !keys.has('id') && !keys.has('pk'))
    throw fault(`${source} has no column "id", which --keep-ids needs. Name another with --map id=COLUMN.`);
}

export function layoutOf(
  names: string[],
  options: ImportOptions,
  notes: Notes,
  refusal: typeof fault,
): Layout {
  const { email, locked, ...places } = placesOf(names, options, refusal);
  const used = new Set(Object.values(places));
  const flags: ((values: unknown[]) => boolean)[] = [];
  for (const [place, name] of names.entries()) {
    const isField = used.has(place) || (place === email && places.username === undefined);
    // Claims may hold a flag of their own.
    if (name === '' || (isField && place !== places.claims && place !== locked)) continue;
    const flag = flagNamed(name, place === locked);
    if (!flag.isRead && !isField) notes.unused.add(name);
    flags.push((values) => flag.locks(values[place], Date.now()));
  }

  const factors = [...names.keys()].filter((place) => isSecondFactorColumn(names[place] ?? ''));
  const keyAt = (place = -1) => columnKey(names[place] ?? '');
  const mayBeSupabase =
    keyAt(places.password_hash ?? places.password) === 'encryptedpassword' && !options.map?.roles;
  return {
    fieldsIn<Value>(values: Value[]) {
      const fields: Partial<Record<Field, Value>> = Object.fromEntries(
        Object.entries(places).flatMap(([field, place]) =>
          place === undefined ? [] : [[field, values[place]]],
        ),
      );
      if (email !== undefined && (fields.username ?? '') === '') {
        fields.username = values[email];
        notes.used.add(names[email] ?? '');
      }
      // Supabase gives everyone this role in its database. It is no role in the app.
      if (mayBeSupabase && fields.roles === 'authenticated') delete fields.roles;
      return fields;
    },
    // Not `some`, which would stop before a later flag that is not understood.
    isLocked: (values) => flags.filter((locks) => locks(values)).length > 0,
    hasSecondFactor: (values) => factors.some((place) => holdsFactor(values[place])),
  };
}

const LIKE_A_PASSWORD = /^(user|hashed|crypted|plain|custom)?(pass(word|wd)?|pwd?)(hash|digest)?$|^hash$/;

/** Where each field is among the columns. */
function placesOf(
  names: string[],
  { map = {}, keepIds }: ImportOptions,
  refusal: typeof fault,
): Record<keyof ColumnMap, number | undefined> {
  const keys = names.map(columnKey);
  const mapped = Object.values(map).map(columnKey);
  const unmapped = (...usual: string[]) => usual.filter((key) => !mapped.includes(key));

  function find(field: keyof ColumnMap, usual: string[], mayRepeat = false): number | undefined {
    const column = map[field];
    const wanted = column === undefined ? usual : [columnKey(column)];
    const found = [...keys.keys()].filter((place) => wanted.includes(keys[place] ?? ''));
    const exact = found.filter((place) => names[place] === column);
    if (exact.length === 1) return exact[0];
    if (found.length > 1 && !mayRepeat) throw refusal(`${field} is given twice.`);
    return found[0];
  }

  const username = find('username', ['username']);
  const password = find('password', unmapped('password'));
  const hash =
    find('password_hash', unmapped('passwordhash')) ??
    (password === undefined ? find('password_hash', unmapped('encryptedpassword')) : undefined);
  const missed = !hasPasswordColumn(keys, map) && names.find((name) => LIKE_A_PASSWORD.test(columnKey(name)));
  if (missed)
    throw refusal(
      `"${missed}" seems to hold the password. Add --map "password=${missed}", or remove the column.`,
    );

  return {
    id: keepIds ? (find('id', ['id']) ?? find('id', ['pk'])) : undefined,
    username,
    email: find('email', ['email'], username !== undefined),
    password,
    password_hash: hash,
    roles: find('roles', unmapped('roles', 'role')),
    claims: find('claims', unmapped('claims')),
    locked: find('locked', []),
  };
}
