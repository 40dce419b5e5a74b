import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, tempFolder } from './folders.js';
import { launch } from './programs.js';

/** An ES module project with the built package and its production dependencies, and nothing else but `extras`. */
export function projectWithPackage(t, extras = []) {
  const folder = tempFolder(t);
  writeFileSync(join(folder, 'package.json'), '{"type": "module"}');
  for (const name of ['package.json', 'dist', 'migrations'])
    cpSync(join(ROOT, name), join(folder, 'node_modules/retoken', name), { recursive: true });

  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json')));
  for (const [path, { dev }] of Object.entries(packages)) {
    const isWanted = !dev || extras.includes(path.replace('node_modules/', ''));
    if (!isWanted || path.lastIndexOf('node_modules') !== 0 || !existsSync(join(ROOT, path))) continue;
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    symlinkSync(join(ROOT, path), join(folder, path), 'junction');
  }
  return folder;
}

/** Checks files with `tsc`, strictly. */
export async function compile(cwd, ...args) {
  const flags = '--ignoreConfig --noEmit --strict --module nodenext --target es2022 --types node';
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const { code, stdout } = await launch(process.execPath, [tsc, ...flags.split(' '), ...args], { cwd })
    .exited;
  return { code, stdout };
}
