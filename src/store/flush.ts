import fs from 'node:fs';

/** Waits until a file's content is on disk. */
export function flushFile(path: string): void {
  flush(path, 'r+');
}

/** Waits until a folder's new names are on disk. Windows cannot be asked for that. */
export function flushFolder(path: string): void {
  if (process.platform !== 'win32') flush(path, 'r');
}

function flush(path: string, flags: string): void {
  const handle = fs.openSync(path, flags);
  try {
    fs.fsyncSync(handle);
  } finally {
    fs.closeSync(handle);
  }
}
