import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, tempFolder } from './folders.js';

/** Puts the built package into a project, without its dependencies. */
export function copyPackage(folder, from = ROOT) {
  for (const name of ['package.json', 'dist', 'migrations'])
    cpSync(join(from, name), join(folder, 'node_modules/retoken', name), { recursive: true });
}

/**
 * An ES module project with the built package and its production dependencies, and nothing else but `extras`.
 * The package is this checkout's, or the one that is built in the folder `from`.
 */
export function projectWithPackage(t, extras = [], from = ROOT) {
  const folder = tempFolder(t);
  writeFileSync(join(folder, 'package.json'), '{"type": "module"}');
  copyPackage(folder, from);

  function link(source, path) {
    const isNested = path.lastIndexOf('node_modules') !== 0;
    if (isNested || !existsSync(join(source, path)) || existsSync(join(folder, path))) return;
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    symlinkSync(join(source, path), join(folder, path), 'junction');
  }
  const { packages } = JSON.parse(readFileSync(join(from, 'package-lock.json')));
  for (const [path, { dev }] of Object.entries(packages)) if (!dev) link(from, path);
  for (const name of extras) link(ROOT, `node_modules/${name}`);
  return folder;
}
