import { fault, lineFault, MAX_ROWS, tooManyRows } from '../table.js';

export interface JsonRow {
  line: number;
  /** `undefined` if the object is not valid JSON. */
  fields: Record<string, unknown> | undefined;
}

/**
 * The objects of a JSON array, or of JSON Lines, each with the line where it starts. They are parsed one by one
 * because `JSON.parse` gives no lines, stops at the first fault, and quotes the text round it, passwords included.
 */
export function jsonRowsOf(text: string, source: string): JsonRow[] {
  const rows: JsonRow[] = [];
  let line = 1;
  let brackets = '';

  for (let at = 0; at < text.length; at++) {
    const char = text.charAt(at);
    if (char === '{') {
      const object = text.slice(at, endOfObject(text, at));
      if (rows.push({ line, fields: parsed(object) }) > MAX_ROWS) throw tooManyRows(source);
      for (const inner of object) if (inner === '\n') line++;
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
  if (brackets === '[') throw fault(`${source} is cut short, or a bracket or a quote is never closed.`);
  return rows;
}

function endOfObject(text: string, start: number): number {
  let depth = 0;
  let inString = false;
  for (let at = start; at < text.length; at++) {
    const char = text[at];
    // No string spans lines, so a missing quote spoils only its own.
    if (char === '\n') inString = false;
    else if (char === '"') inString = !inString;
    else if (inString) at += char === '\\' ? 1 : 0;
    else if (char === '{') depth++;
    else if (char === '}' && --depth === 0) return at + 1;
  }
  return text.length;
}

function parsed(object: string): JsonRow['fields'] {
  try {
    return JSON.parse(object) as Record<string, unknown>;
  } catch {
    return undefined;
  }
}
