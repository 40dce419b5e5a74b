import {
  columnKey,
  fault,
  findHeader,
  type Header,
  linesOf,
  MAX_ROWS,
  misfitOf,
  rowsBelow,
  tooManyRows,
} from './table.js';

export interface ListedUser {
  line: number;
  user: string;
  /** The line looks like a title, a header or a comment. It counts only if a user has that name. */
  doubtful?: boolean;
  /** Why the line cannot be used. */
  fault?: string;
}

export interface UserList {
  entries: ListedUser[];
  /** The column that was read, if the file has several. */
  column?: string;
}

/** The columns that can name a user, the likeliest first. An export's own `id` may be anything's. */
const USER_COLUMNS = ['subject', 'sub', 'username', 'user', 'login', 'userid', 'email', 'emailaddress'];
/** These say too little to be chosen among others, but may head a list. */
const LIST_HEADERS = [...USER_COLUMNS, 'users', 'usernames', 'subjects', 'name', 'id'];

/** Reads users from a list, one a line, or from `column` or the likeliest column of a CSV export. */
export function parseUserList(text: string, source: string, column?: string): UserList {
  if (/^\s*(\{\s*"|\[\s*["{])/.test(text)) throw fault(`${source} is JSON. Give one user a line, or CSV.`);

  const lines = linesOf(text, source);
  const wanted = column === undefined ? USER_COLUMNS : [columnKey(column)];
  const header = findHeader(
    lines,
    (keys) => keys.filter(Boolean).length > 1 && keys.some((key) => wanted.includes(key)),
  );
  const isTable = header && (column !== undefined || !followsRows(header, lines));
  const list = isTable ? fromTable(header, wanted, lines, source) : fromLines(lines, source, column);
  if (list.entries.length === 0) throw fault(`${source} lists no users.`);
  return list;
}

/** A title is narrower than its table. Below lines as wide, `bob,user` is a row, and its column holds roles. */
function followsRows({ line, cells, delimiter }: Header, lines: string[]): boolean {
  const widthOf = (row: string[]): number => row.filter((cell) => cell.trim() !== '').length;
  const above = lines[line - 2] ?? '';
  return widthOf(above.split(delimiter)) >= widthOf(cells);
}

function fromTable(header: Header, wanted: string[], lines: string[], source: string): UserList {
  const keys = header.cells.map(columnKey);
  const place = keys.indexOf(wanted.find((key) => keys.includes(key)) ?? '');
  const rows = rowsBelow(header, lines, source).map((row) => {
    const user = row.cells[place]?.trim() ?? '';
    return { line: row.line, user, fault: misfitOf(row, header) ?? (user ? undefined : 'It names no user.') };
  });
  const titles = entriesOf(lines.slice(0, header.line - 1)).map((entry) => ({ ...entry, doubtful: true }));
  return { entries: [...titles, ...rows], column: header.cells[place] };
}

function fromLines(lines: string[], source: string, column: string | undefined): UserList {
  const entries = entriesOf(lines);
  if (entries.length > MAX_ROWS + 1) throw tooManyRows(source);
  const headers = column === undefined ? LIST_HEADERS : [columnKey(column)];
  const header = entries.slice(0, 5).findIndex(({ user }) => headers.includes(columnKey(user)));
  if (column !== undefined && header === -1) throw fault(`${source} has no column "${column}".`);
  return {
    entries: entries.map((entry, index) => ({
      ...entry,
      doubtful: index <= header || /^(#|sep=)/.test(entry.user),
    })),
  };
}

/** A whole line is a name, commas and all, without the empty cells and the quotes that a spreadsheet adds. */
function entriesOf(lines: string[]): ListedUser[] {
  return lines.flatMap((text, index) => {
    const bare = /[^\s,;](.*[^\s,;])?/s.exec(text)?.[0] ?? '';
    const user = /^"(.*)"$/s.exec(bare)?.[1]?.replaceAll('""', '"').trim() ?? bare;
    return user === '' ? [] : [{ line: index + 1, user }];
  });
}
