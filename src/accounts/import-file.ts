import { hasCode, RetokenError } from '../base/errors.js';
import { jsonRowsOf } from '../base/json-rows.js';
import { columnKey, findHeader, lineFault, linesOf, misfitOf, rowsBelow } from '../base/table.js';
import { usernameKey } from '../base/text.js';
import { type Field, fieldsOfCells, type ImportedUser, userOf } from './import-row.js';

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

/** A row that has yet to be checked. `fields` throws if the row cannot be read at all. */
interface Entry {
  line: number;
  fields(): Partial<Record<Field, unknown>>;
}

const FIELD_BY_KEY = new Map<string, Field>([
  ['username', 'username'],
  ['password', 'password'],
  ['passwordhash', 'password_hash'],
  ['roles', 'roles'],
  ['role', 'roles'],
]);

/** Reads CSV or JSON, and checks every row. Throws only if the file as a whole cannot be read. */
export function parseImportFile(text: string, source: string): ImportFile {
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
      const user = userOf(entry.fields());
      const twin = users.get(usernameKey(user.username));
      if (twin) throw fault(`The username "${user.username}" is also on line ${String(twin.line)}.`);
      users.set(usernameKey(user.username), { ...user, line });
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

  const columns = placesOf(header.cells, ignored, (message) => lineFault(source, header.line, message));
  return rowsBelow(header, lines, source).map((row) => ({
    line: row.line,
    fields() {
      const misfit = misfitOf(row, header);
      if (misfit) throw fault(misfit);
      return fieldsOfCells(Object.fromEntries(columns.map(([field, place]) => [field, row.cells[place]])));
    },
  }));
}

function entriesOfJson(text: string, source: string, ignored: Set<string>): Entry[] {
  return jsonRowsOf(text, source).map(({ line, fields }) => ({
    line,
    fields() {
      if (!fields) throw fault('The object that starts here is not valid JSON.');
      const values = Object.values(fields);
      const places = placesOf(Object.keys(fields), ignored, fault);
      if (places.length === 0)
        throw fault('It has no username. The JSON must be an array of objects, one for each user.');
      return Object.fromEntries(places.map(([field, place]) => [field, values[place]]));
    },
  }));
}

/** Where each field is among `names`. Adds the other names to `ignored`. */
function placesOf(names: string[], ignored: Set<string>, refusal: typeof fault): [Field, number][] {
  const places = new Map<Field, number>();
  for (const [place, name] of names.entries()) {
    const field = FIELD_BY_KEY.get(columnKey(name));
    if (field && places.has(field)) throw refusal(`${field} is given twice.`);
    if (field) places.set(field, place);
    else if (name !== '') ignored.add(name);
  }
  return [...places];
}

function fault(message: string): RetokenError {
  return new RetokenError('invalid_request', message);
}
