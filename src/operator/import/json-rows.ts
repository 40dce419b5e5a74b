import { fault, lineFault, MAX_ROWS, tooManyRows } from '../table.js';

export interface JsonRow {
  line: number;
  /** `undefined` if the object is not valid JSON. */
  fields: Record<string, unknown> | undefined;
}

export interface JsonRows {
  rows: JsonRow[];
  /** The keys that stood beside a list of users, in an object round it. */
  beside: string[];
}

/** The key of the list in `{"users": […]}`, in a page of an API's answer, or in a table that a database tool saved. */
const LIST_KEY = /"([\w.]*users?|accounts|data|rows|items|records|results)"\s*:\s*$/i;

/**
 * The objects of a JSON array, or of JSON Lines, each with the line where it starts. They are parsed one by one
 * because `JSON.parse` gives no lines, stops at the first fault, and quotes the text round it, passwords included.
 * An object outside an array may hold the list, unless its keys show that it `isUser`.
 */
export function jsonRowsOf(text: string, source: string, isUser: (keys: string[]) => boolean): JsonRows {
  const rows: JsonRow[] = [];
  const beside = new Set<string>();
  const cutShort = () => fault(`${source} is cut short, or a bracket or a quote is never closed.`);

  function readObject(object: string, line: number, mayHoldList: boolean): void {
    const list = mayHoldList ? listIn(object) : undefined;
    if (list) {
      const before = object.slice(0, list.start);
      const shell = parsed(`${before}[]${object.slice(list.end)}`);
      if (list.end === object.length) throw cutShort();
      if (shell && !isUser(Object.keys(shell))) {
        for (const key of Object.keys(shell)) if (key !== list.key) beside.add(key);
        return read(object.slice(list.start, list.end), line + lineEndsIn(before));
      }
    }
    if (rows.push({ line, fields: parsed(object) }) > MAX_ROWS) throw tooManyRows(source);
  }

  function read(part: string, line: number): void {
    let brackets = '';
    for (let at = 0; at < part.length; at++) {
      const char = part.charAt(at);
      if (char === '{') {
        const object = part.slice(at, endOf(part, at, '{}'));
        readObject(object, line, brackets === '');
        line += lineEndsIn(object);
        at += object.length - 1;
      } else if (char === '\n') {
        line++;
      } else if (char === '[]'[brackets.length]) {
        brackets += char;
      } else if (!/[\s,]/.test(char)) {
        throw lineFault(
          source,
          line,
          'expected an object. The JSON must be an array of objects, one for each user.',
        );
      }
    }
    if (brackets === '[') throw cutShort();
  }

  read(text, 1);
  return { rows, beside: [...beside] };
}

/** The array among an object's own values whose key names a list of users. `users` itself comes first. */
function listIn(object: string): { key: string; start: number; end: number } | undefined {
  const lists: { key: string; start: number }[] = [];
  let depth = 0;
  for (const [char, start] of bracketsIn(object, 0)) {
    const key =
      char === '[' && depth === 1 && LIST_KEY.exec(object.slice(Math.max(0, start - 100), start))?.[1];
    if (key) lists.push({ key, start });
    depth += '{['.includes(char) ? 1 : -1;
  }
  const list = lists.find(({ key }) => key.toLowerCase() === 'users') ?? lists[0];
  return list && { ...list, end: endOf(object, list.start, '[]') };
}

function endOf(text: string, start: number, [open, close]: '{}' | '[]'): number {
  let depth = 0;
  for (const [char, at] of bracketsIn(text, start)) {
    if (char === open) depth++;
    else if (char === close && --depth === 0) return at + 1;
  }
  return text.length;
}

/** Each bracket or brace that is not in a string, with its place. */
function* bracketsIn(text: string, start: number): Generator<[string, number]> {
  let inString = false;
  for (let at = start; at < text.length; at++) {
    const char = text.charAt(at);
    // No string spans lines, so a missing quote spoils only its own.
    if (char === '\n') inString = false;
    else if (char === '"') inString = !inString;
    else if (inString) at += char === '\\' ? 1 : 0;
    else if ('{}[]'.includes(char)) yield [char, at];
  }
}

function lineEndsIn(text: string): number {
  let count = 0;
  for (const char of text) if (char === '\n') count++;
  return count;
}

function parsed(object: string): JsonRow['fields'] {
  try {
    return JSON.parse(object) as Record<string, unknown>;
  } catch {
    return undefined;
  }
}
