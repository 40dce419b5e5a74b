import { CsvError, parse } from 'csv-parse/sync';
import { RetokenError } from '../base/errors.js';

/* A table of users as a spreadsheet or a database exports it. */

export interface Row {
  /** Where the row starts, counted from 1 as an editor does. */
  line: number;
  cells: string[];
}

export interface Header extends Row {
  delimiter: string;
}

export const MAX_ROWS = 100_000;

const DELIMITERS = [',', ';', '\t', '|'];
const LINES_SEARCHED = 30;
const LONGEST_LINE = 64 * 1024;

/** What `User Name`, `user_name` and `USERNAME` share. */
export function columnKey(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
}

/** What is wrong with a file, a row or an option, in words for the operator. */
export function fault(message: string): RetokenError {
  return new RetokenError('invalid_request', message);
}

export function lineFault(source: string, line: number, what: string): RetokenError {
  return fault(`${source}, line ${String(line)}: ${what}`);
}

export function tooManyRows(source: string): RetokenError {
  return fault(`${source} has more than 100,000 rows. Split it.`);
}

/** Splits a file into lines, within the limits that keep its parsing quick and small. */
export function linesOf(text: string, source: string): string[] {
  // With room for a blank line after each row, and for a title.
  const most = 2 * (MAX_ROWS + LINES_SEARCHED);
  const lines = text.split('\n', most + 1);
  if (lines.length > most) throw tooManyRows(source);
  const long = lines.findIndex((line) => line.length > LONGEST_LINE);
  if (long !== -1) throw lineFault(source, long + 1, 'it is longer than 65,536 characters.');
  return lines;
}

/** The first line whose column keys `fits` accepts, with the delimiter that gives it most columns. */
export function findHeader(
  lines: string[],
  fits: (keys: string[], cells: string[]) => boolean,
): Header | undefined {
  const start = Math.max(
    0,
    lines.findIndex((line) => line.trim() !== ''),
  );
  for (const [index, text] of lines.slice(start, start + LINES_SEARCHED).entries()) {
    const [best] = DELIMITERS.map((delimiter) => ({
      line: start + index + 1,
      delimiter,
      cells: cellsOf(text, delimiter),
    }))
      .filter(({ cells }) => fits(cells.map(columnKey), cells))
      .sort((one, other) => other.cells.length - one.cells.length);
    if (best) return best;
  }
  return undefined;
}

function cellsOf(line: string, delimiter: string): string[] {
  try {
    return parse(line, { delimiter, trim: true, relax_quotes: true })[0] ?? [];
  } catch {
    // A title need not be valid CSV.
    return [];
  }
}

/** The rows under the header, without blank ones or repeats of the header. Cells keep their spaces. */
export function rowsBelow(header: Header, lines: string[], source: string): Row[] {
  const { delimiter } = header;
  const headerText = lines[header.line - 1] ?? '';
  const rows: Row[] = [];
  let line = header.line + 1;

  function take(cells: string[]): null {
    const isRepeat = lines[line - 1]?.trim() === headerText.trim();
    if (!isRepeat && cells.some((cell) => cell.trim() !== '')) rows.push({ line, cells });
    if (rows.length > MAX_ROWS) throw tooManyRows(source);
    line += cells.join('').split('\n').length;
    return null;
  }

  try {
    parse(lines.slice(header.line).join('\n'), {
      delimiter,
      record_delimiter: '\n',
      relax_column_count: true,
      // A header written as "a, b" shows that the spaces are only layout.
      trim: headerText.trimEnd().includes(`${delimiter} `),
      on_record: take,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // Not the parser's message, which quotes the cell: it may be a password.
    throw lineFault(source, line, 'a quote is out of place or never closed. Write a"b as "a""b".');
  }
  return rows;
}

/** Why the row's cells cannot be matched to the header's columns, if they cannot. */
export function misfitOf({ cells }: Row, header: Header): string | undefined {
  const width = header.cells.findLastIndex((name) => name !== '') + 1;
  return cells.slice(width).some((cell) => cell.trim() !== '')
    ? `It has more cells than the header. Put double quotes round a value that holds ${JSON.stringify(header.delimiter)}.`
    : undefined;
}
