import { inPage } from './options.js';

/** One JSON value that all tabs share through localStorage, or that this tab keeps if that is blocked or full. */
export interface Slot<Value> {
  /** The same object until the value changes. */
  read(): Value | undefined;
  write(value: Value | undefined): void;
}

/** `parse` throws for rubbish, which then leaves the value as it was. */
export function createSlot<Value>(key: string, parse: (json: unknown) => Value | undefined): Slot<Value> {
  let value: Value | undefined;
  let seen: string | null = null;

  function store(text: string | null): void {
    if (text === null) localStorage.removeItem(key);
    else localStorage.setItem(key, text);
    seen = text;
  }

  return {
    read() {
      attempt(() => {
        const text = localStorage.getItem(key);
        if (text === seen) return;
        seen = text;
        value = text === null ? undefined : parse(JSON.parse(text));
      });
      return value;
    },
    write(next) {
      value = next;
      // What cannot be replaced is removed: a used refresh token, sent after a reload, would end the session.
      if (!attempt(() => store(next === undefined ? null : JSON.stringify(next)))) attempt(() => store(null));
    },
  };
}

function attempt(useStorage: () => void): boolean {
  try {
    if (inPage()) useStorage();
    return true;
  } catch {
    return false;
  }
}
