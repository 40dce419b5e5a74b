import { hasCode } from '../../base/errors.js';
import { usernameKey } from '../../base/text.js';
import {
  columnKey,
  fault,
  findHeader,
  type Header,
  lineFault,
  linesOf,
  misfitOf,
  rowsBelow,
} from '../table.js';
import {
  hasNameColumn,
  headerTests,
  type ImportOptions,
  type Layout,
  layoutOf,
  type Notes,
  requireColumns,
} from './columns.js';
import { jsonRowsOf } from './json-rows.js';
import { type Field, fieldsOfCells, type ImportedUser, userOf } from './row.js';
import { cellReaderFor, flatRowOf, refuseOtherModel } from './sources.js';

export interface Fault {
  line: number;
  message: string;
}

export interface ImportFile {
  users: (ImportedUser & { line: number; hadSecondFactor: boolean })[];
  faults: Fault[];
  /** The columns or keys that were not read. */
  ignored: string[];
  hasFirebaseHashes: boolean;
}

/** A row that has yet to be checked. `read` throws if the row cannot be read at all. */
interface Entry {
  line: number;
  read(): { fields: Partial<Record<Field, unknown>>; layout: Layout; values: unknown[] };
}

/** Reads CSV or JSON, and checks every row. Throws only if the file as a whole cannot be read. */
export function parseImportFile(text: string, source: string, options: ImportOptions = {}): ImportFile {
  const notes: Notes = { unused: new Set(), used: new Set(), hasFirebaseHashes: false };
  // Also JSON below a comment, so that the message is about the comment and not about a missing header.
  const isJson = /^\s*(\{|\[\s*([[\]{"\d]|$))|\n[[ ]{0,8}\{\s*"\w+"\s*:/.test(text);
  const entries = (isJson ? entriesOfJson : entriesOfCsv)(text, source, options, notes);
  if (entries.length === 0) throw fault(`${source} lists no users.`);

  const users = new Map<string, ImportFile['users'][number]>();
  const lineOfId = new Map<string, number>();
  const faults: Fault[] = [];
  for (const entry of entries) {
    const { line } = entry;
    try {
      const { fields, layout, values } = entry.read();
      const user = userOf(fields, options);
      const twin = users.get(usernameKey(user.username));
      if (twin) throw fault(`The username "${user.username}" is also on line ${String(twin.line)}.`);
      if (user.id !== undefined) {
        const first = lineOfId.get(user.id);
        if (first) throw fault(`The id "${user.id}" is also on line ${String(first)}.`);
        lineOfId.set(user.id, line);
      }
      users.set(usernameKey(user.username), {
        ...user,
        locked: layout.isLocked(values),
        hadSecondFactor: layout.hasSecondFactor(values),
        line,
      });
    } catch (error) {
      if (!hasCode(error, 'invalid_request')) throw error;
      faults.push({ line, message: error.message });
    }
  }
  const ignored = [...notes.unused].filter((name) => !notes.used.has(name));
  return { users: [...users.values()], faults, ignored, hasFirebaseHashes: notes.hasFirebaseHashes };
}

function entriesOfCsv(text: string, source: string, options: ImportOptions, notes: Notes): Entry[] {
  if (text.trim() === '') return [];
  const lines = linesOf(text, source);
  const header = headerOf(lines, source, options);
  requireColumns(header.cells, source, options);
  const layout = layoutOf(header.cells, options, notes, (message) => lineFault(source, header.line, message));
  const rows = rowsBelow(header, lines, source);
  const valuesOf = cellReaderFor(header, rows, options);
  return rows.map((row) => ({
    line: row.line,
    read() {
      const misfit = misfitOf(row, header);
      if (misfit) throw fault(misfit);
      // A note or a footer would otherwise become an account with no password.
      if (row.cells.length === 1 && header.cells.filter(Boolean).length > 1)
        throw fault(
          `It has only one cell. Remove it if it is no user, or else end it with ${JSON.stringify(header.delimiter)}.`,
        );
      const values = valuesOf(row);
      return { fields: fieldsOfCells(layout.fieldsIn(values), options), layout, values };
    },
  }));
}

function headerOf(lines: string[], source: string, options: ImportOptions): Header {
  for (const fits of headerTests(options)) {
    const header = findHeader(lines, fits);
    if (header) return header;
  }
  const mapped = options.map?.username ?? options.map?.email;
  throw fault(
    mapped === undefined
      ? `${source} has no header that names a column username or email. Name another with --map username=COLUMN.`
      : `${source} has no column "${mapped}", which --map names.`,
  );
}

function entriesOfJson(text: string, source: string, options: ImportOptions, notes: Notes): Entry[] {
  const json = jsonRowsOf(text, source, (keys) => hasNameColumn(keys.map(columnKey), options.map));
  for (const key of json.beside) notes.unused.add(key);
  const rows = json.rows.map((row) => ({
    ...row,
    flat: row.fields && flatRowOf(row.fields, options, notes),
  }));
  // An object may leave out a key that it has no value for, and one that is broken may have had it.
  if (rows.length > 0 && rows.every(({ flat }) => flat))
    requireColumns([...new Set(rows.flatMap(({ flat }) => Object.keys(flat ?? {})))], source, options);

  return rows.map(({ line, fields, flat }) => ({
    line,
    read() {
      if (!fields || !flat) throw fault('The object that starts here is not valid JSON.');
      refuseOtherModel(fields);
      const values = Object.values(flat);
      const layout = layoutOf(Object.keys(flat), options, notes, fault);
      const found = layout.fieldsIn(values);
      if (Object.keys(found).length === 0)
        throw fault('It has no username or email. The JSON must be an array of objects, one for each user.');
      return { fields: found, layout, values };
    },
  }));
}
