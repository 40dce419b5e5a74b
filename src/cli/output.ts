import type { Command } from 'commander';
import { printable } from '../base/text.js';
import { MAX_PAGE, type Page, pageShape } from '../sessions/list.js';

/* Everything that a command prints goes through here, so that no user's text can drive the terminal. */

function say(lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function warn(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

function wantsJson(command: Command): boolean {
  return command.optsWithGlobals<{ json?: boolean }>().json === true;
}

/** Prints `result` with `--json`, and otherwise `lines`. */
export function report(command: Command, result: unknown, ...lines: (string | string[])[]): void {
  say(wantsJson(command) ? [JSON.stringify(result)] : lines.flat());
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Runs `work`, and on a terminal shows how far it has come, on a line that is wiped at the end. */
export async function withProgress<T>(
  label: string,
  total: number,
  work: (onProgress: (done: number) => void) => Promise<T>,
): Promise<T> {
  if (!process.stderr.isTTY) return work(() => undefined);
  const rewrite = (text: string): boolean => process.stderr.write(`\r\u001b[K${text}`);
  let shownAt = -Infinity;
  function show(done: number): void {
    if (done < total && performance.now() - shownAt < 100) return;
    shownAt = performance.now();
    rewrite(`${label}: ${done.toLocaleString('en')} of ${total.toLocaleString('en')}`);
  }

  show(0);
  try {
    return await work(show);
  } finally {
    rewrite('');
  }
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
      say([`No ${noun}.`]);
    } else {
      const rows = page.items.map((item) =>
        Object.values(columns).map((cell) => printable(cell(item) || '-')),
      );
      if (isFirst) rows.unshift(Object.keys(columns));
      widths ??= Object.keys(columns).map((_, column) =>
        Math.max(...rows.map((row) => row[column]?.length ?? 0)),
      );
      say(
        rows.map((row) =>
          row
            .map((cell, column) => cell.padEnd(widths?.[column] ?? 0))
            .join('  ')
            .trimEnd(),
        ),
      );
    }
  } while (next !== null && process.stdout.writable);

  if (json) say([']']);
}
