import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** Where a build leaves the fingerprint of what it was made from. */
export const BUILD_STAMP = 'dist/.built';
export const BUILD_INPUTS = [
  'src',
  'tsconfig.json',
  'tsconfig.node.json',
  'tsconfig.browser.json',
  'package.json',
  'scripts/build.js',
];

/** A hash of the names and contents of files and folders. */
export function fingerprint(paths) {
  const hash = createHash('sha256');
  const add = (path) => {
    if (statSync(path).isFile()) hash.update(path).update(readFileSync(path));
    else for (const name of readdirSync(path).sort()) add(join(path, name));
  };
  paths.forEach(add);
  return hash.digest('hex');
}

export function isCurrent(stamp, paths) {
  return existsSync(stamp) && readFileSync(stamp, 'utf8') === fingerprint(paths);
}
