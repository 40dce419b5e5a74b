import { inPage, type Settings, type StorageObject } from './options.js';

/** One JSON value that all tabs share through storage. */
export interface Slot<Value> {
  /** The same object until the value changes. */
  read(): Value | undefined;
  /** Gives false, and changes nothing, if storage is blocked or full. `room` is kept free for a longer value. */
  write(value: Value | undefined, room?: number): boolean;
  /** Keeps a value in this tab alone, until storage changes. */
  hold(value: Value | undefined): void;
  isEmpty(): boolean;
}

/** `parse` throws for rubbish, which then leaves the value as it was. */
export function createSlot<Value>(
  { storage, storageKey }: Settings,
  suffix: string,
  parse: (json: unknown) => Value | undefined,
): Slot<Value> {
  const key = storageKey + suffix;
  let value: Value | undefined;
  let seen: string | undefined;

  function attempt(use: (storage: StorageObject) => void): boolean {
    try {
      if (typeof storage === 'object') use(storage);
      else if (inPage()) use(localStorage);
      return true;
    } catch {
      return false;
    }
  }

  const store = (text?: string): boolean =>
    attempt((storage) => {
      if (text) storage.setItem(key, text);
      else storage.removeItem(key);
      seen = text;
    });

  return {
    read() {
      attempt((storage) => {
        const text = storage.getItem(key) ?? undefined;
        if (text === seen) return;
        seen = text;
        value = text === undefined ? text : parse(JSON.parse(text));
      });
      return value;
    },
    write(next, room = 0) {
      const text = next && JSON.stringify(next);
      // Full storage still takes a value as long as the last, so the spaces keep the room from other writers.
      const isStored = store(text?.padEnd(text.length + room)) || store(text?.padEnd(seen?.length ?? 0));
      if (isStored) value = next;
      return isStored;
    },
    hold: (next) => void (value = next),
    isEmpty: () => !seen,
  };
}
