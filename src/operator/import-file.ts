import { hasCode, RetokenError } from '../base/errors.js';
import { jsonRowsOf } from './json-rows.js';
import { columnKey, findHeader, lineFault, linesOf, misfitOf, rowsBelow } from './table.js';
import { usernameKey } from '../base/text.js';
import { flagNamed } from './import-flags.js';
import {
  type Field,
  fieldsOfCells,
  type ImportedUser,
  type ImportOptions,
  isEmptyCell,
  userOf,
} from './import-row.js';

export interface Fault {
  line: number;
  message: string;
}

export interface ImportFile {
  users: (ImportedUser & { line: number })[];
  faults: Fault[];
  /** The columns or keys that were not read. */
  ignored: string[];
}

/** A row that has yet to be checked. `read` throws if the row cannot be read at all. */
interface Entry {
  line: number;
  read(): { fields: Partial<Record<Field, unknown>>; isLocked: () => boolean };
}

/** Where each field is among a row's values, and the function that reads the flags among the rest. */
interface Layout {
  places: [Field, number][];
  isLocked(values: unknown[]): boolean;
}

const FIELD_BY_KEY = new Map<string, Field>([
  ['username', 'username'],
  ['password', 'password'],
  ['passwordhash', 'password_hash'],
  ['roles', 'roles'],
  ['role', 'roles'],
]);

/** Reads CSV or JSON, and checks every row. Throws only if the file as a whole cannot be read. */
export function parseImportFile(text: string, source: string, options: ImportOptions = {}): ImportFile {
  const ignored = new Set<string>();
  // Also JSON below a comment, so that the message is about the comment and not about a missing header.
  const isJson = /^\s*(\{|\[\s*([[\]{"\d]|$))|\n[[ ]{0,8}\{\s*"username"/.test(text);
  const entries = (isJson ? entriesOfJson : entriesOfCsv)(text, source, ignored);
  if (entries.length === 0) throw new RetokenError('invalid_request', `${source} lists no users.`);

  const users = new Map<string, ImportFile['users'][number]>();
  const faults: Fault[] = [];
  for (const entry of entries) {
    const { line } = entry;
    try {
      const { fields, isLocked } = entry.read();
      const user = userOf(fields, options);
      const twin = users.get(usernameKey(user.username));
      if (twin) throw fault(`The username "${user.username}" is also on line ${String(twin.line)}.`);
      users.set(usernameKey(user.username), { ...user, locked: isLocked(), line });
    } catch (error) {
      if (!hasCode(error, 'invalid_request')) throw error;
      faults.push({ line, message: error.message });
    }
  }
  return { users: [...users.values()], faults, ignored: [...ignored] };
}

function entriesOfCsv(text: string, source: string, ignored: Set<string>): Entry[] {
  if (text.trim() === '') return [];
  const lines = linesOf(text, source);
  const header = findHeader(
    lines,
    (keys) => keys.includes('username') && (keys.includes('password') || keys.includes('passwordhash')),
  );
  if (!header) {
    throw new RetokenError(
      'invalid_request',
      `${source} has no header that names the columns username, and password or password_hash.`,
    );
  }

  const layout = layoutOf(header.cells, ignored, (message) => lineFault(source, header.line, message));
  return rowsBelow(header, lines, source).map((row) => ({
    line: row.line,
    read() {
      const misfit = misfitOf(row, header);
      if (misfit) throw fault(misfit);
      return {
        fields: fieldsOfCells(fieldsIn(row.cells, layout)),
        isLocked: () => layout.isLocked(row.cells.map((cell) => (isEmptyCell(cell) ? '' : cell))),
      };
    },
  }));
}

function entriesOfJson(text: string, source: string, ignored: Set<string>): Entry[] {
  return jsonRowsOf(text, source).map(({ line, fields }) => ({
    line,
    read() {
      if (!fields) throw fault('The object that starts here is not valid JSON.');
      const values = Object.values(fields);
      const layout = layoutOf(Object.keys(fields), ignored, fault);
      if (layout.places.length === 0)
        throw fault('It has no username. The JSON must be an array of objects, one for each user.');
      return { fields: fieldsIn(values, layout), isLocked: () => layout.isLocked(values) };
    },
  }));
}

/** Adds the names that are neither a field nor a flag to `ignored`. */
function layoutOf(names: string[], ignored: Set<string>, refusal: typeof fault): Layout {
  const places = new Map<Field, number>();
  const flags: ((values: unknown[]) => boolean)[] = [];
  for (const [place, name] of names.entries()) {
    const field = FIELD_BY_KEY.get(columnKey(name));
    if (field && places.has(field)) throw refusal(`${field} is given twice.`);
    if (field) {
      places.set(field, place);
    } else if (name !== '') {
      const flag = flagNamed(name);
      if (!flag.isRead) ignored.add(name);
      flags.push((values) => flag.locks(values[place], Date.now()));
    }
  }
  // Not `some`, which would stop before a later flag that is not understood.
  return { places: [...places], isLocked: (values) => flags.filter((locks) => locks(values)).length > 0 };
}

function fieldsIn<Value>(values: Value[], { places }: Layout): Partial<Record<Field, Value>> {
  return Object.fromEntries(places.map(([field, place]) => [field, values[place]]));
}

function fault(message: string): RetokenError {
  return new RetokenError('invalid_request', message);
}
