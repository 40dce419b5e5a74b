import type { Command } from 'commander';
import { printable } from '../base/text.js';
import { MAX_PAGE, type Page, pageShape } from '../sessions/list.js';

/* Everything that a command prints goes through here, so that no user's text can drive the terminal. */

export function say(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function warn(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

function wantsJson(command: Command): boolean {
  return command.optsWithGlobals<{ json?: boolean }>().json === true;
}

/** Prints `result` with `--json`, and otherwise `lines`. */
export function report(command: Command, result: unknown, ...lines: string[]): void {
  say(...(wantsJson(command) ? [JSON.stringify(result)] : lines));
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

type Columns<Item> = Record<string, (item: Item) => string | null>;

/** Prints a whole list, a page at a time, as a table or as one JSON array. */
export async function printList<Item>(
  command: Command,
  noun: string,
  columns: Columns<Item>,
  fetchPage: (page: { limit: number; after?: string }) => Promise<Page<Item>>,
): Promise<void> {
  const json = wantsJson(command);
  let widths: number[] | undefined;
  let next: string | null | undefined;
  if (json) process.stdout.write('[');

  do {
    const page: Page<Item> = await fetchPage({ limit: MAX_PAGE, after: pageShape.after.parse(next) });
    const isFirst = next === undefined;
    next = page.next;
    if (json) {
      process.stdout.write(
        (isFirst || page.items.length === 0 ? '' : ',') + printable(JSON.stringify(page.items).slice(1, -1)),
      );
    } else if (isFirst && page.items.length === 0) {
      say(`No ${noun}.`);
    } else {
      const rows = page.items.map((item) =>
        Object.values(columns).map((cell) => printable(cell(item) || '-')),
      );
      if (isFirst) rows.unshift(Object.keys(columns));
      widths ??= Object.keys(columns).map((_, column) =>
        Math.max(...rows.map((row) => row[column]?.length ?? 0)),
      );
      say(
        ...rows.map((row) =>
          row
            .map((cell, column) => cell.padEnd(widths?.[column] ?? 0))
            .join('  ')
            .trimEnd(),
        ),
      );
    }
  } while (next !== null && process.stdout.writable);

  if (json) say(']');
}
