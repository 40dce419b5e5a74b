// localStorage and the cookie jar, as Chromium keeps them.
import { SECOND } from './history.js';

/** A map that reaches the disk `delay` after its first unsaved change. */
function createDiskMap(world, delay) {
  const entries = new Map();
  let saved = new Map();
  let cancelSave;

  return {
    entries,
    set(key, value) {
      if (value === undefined) entries.delete(key);
      else entries.set(key, value);
      cancelSave ??= world.after(delay, () => ([saved, cancelSave] = [new Map(entries)]));
    },
    loseUnsaved() {
      cancelSave?.();
      cancelSave = undefined;
      entries.clear();
      for (const entry of saved) entries.set(...entry);
    },
  };
}

export const COOKIES_SAVED_AFTER = 30 * SECOND;

export function createCookieJar(world) {
  const jar = createDiskMap(world, COOKIES_SAVED_AFTER);
  return {
    ...jar,
    header: () => [...jar.entries].map((cookie) => cookie.join('=')).join('; '),
    take(lines = []) {
      for (const [name, value] of lines.map((line) => line.split(/[=;]/))) jar.set(name, value || undefined);
    },
  };
}

const sizeOf = (entries) => [...entries].flat().join('').length;

/** Each tab reads a copy of its own, which another tab's write reaches as a task. */
export function createLocalStorage(world, lag) {
  const shared = createDiskMap(world, 5 * SECOND);
  const views = new Set();
  let writes = 0;
  let limit = { until: 0 };

  function write(view, key, value) {
    if (value === view.copy.get(key)) return;
    const size = sizeOf(shared.entries);
    // Something else on the page may take whatever room is freed, as soon as the task is over.
    if (limit.isGreedy && limit.lastWrite !== world.now) limit.size = Math.min(limit.size, size);
    limit.lastWrite = world.now;
    const needed = value === undefined ? 0 : sizeOf(new Map(shared.entries).set(key, value));
    if (world.now < limit.until && needed > Math.max(size, limit.size)) throw new Error('QuotaExceededError');

    const serial = ++writes;
    view.lastWrites.set(key, serial);
    view.copy.set(key, value);
    shared.set(key, value);
    for (const other of views) if (other !== view) other.hear(key, value, serial);
  }

  return {
    ...shared,
    isFull: () => world.now < limit.until,
    /** To the last byte. */
    fill: (length, isGreedy) =>
      (limit = { until: world.now + length, size: sizeOf(shared.entries), isGreedy }),
    viewFor(tab) {
      const view = {
        copy: new Map(shared.entries),
        lastWrites: new Map(),
        hear: (key, value, serial) =>
          tab.task('storage', lag, () => {
            if (view.lastWrites.get(key) > serial) return;
            view.copy.set(key, value);
            tab.emit('storage');
          }),
      };
      views.add(view);
      tab.onClose(() => views.delete(view));
      return {
        getItem: (key) => view.copy.get(key) ?? null,
        setItem: (key, value) => write(view, key, value),
        removeItem: (key) => write(view, key),
      };
    },
  };
}
