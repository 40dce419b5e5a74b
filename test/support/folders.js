import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** An empty folder, removed when the test ends. */
export function tempFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'retoken-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

/** A folder that every test file of a run shares. The first process to ask makes it, and removes it at its exit. */
export function runFolder() {
  if (!process.env.TEST_RUN_FOLDER) {
    const folder = (process.env.TEST_RUN_FOLDER = mkdtempSync(join(tmpdir(), 'retoken-run-')));
    process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  }
  return process.env.TEST_RUN_FOLDER;
}

/** The paths of the migrations below `migrations/`, in the order in which they run. */
export function migrationFiles() {
  return readdirSync(join(ROOT, 'migrations'), { recursive: true })
    .filter((path) => path.endsWith('.js'))
    .map((path) => path.replaceAll(sep, '/'))
    .sort((one, other) => basename(one).localeCompare(basename(other)));
}
