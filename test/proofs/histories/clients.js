// The client, in a form that runs with a simulated page's globals.
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build, transformSync } from 'esbuild';
import { ROOT } from '../../support/folders.js';

/** From the text of a `/retoken.js` to the function that takes a page's globals and gives its exports. */
export function loaderOf(module) {
  const { code } = transformSync(module, { format: 'iife', globalName: 'retoken' });
  let run;
  return (globals) => {
    run ??= new Function(...Object.keys(globals), `'use strict'; ${code} return retoken;`);
    return run(...Object.values(globals));
  };
}

/** The text of the client, with `change(file, text)` applied to each of its files. */
export async function bundleClient(change = (_file, text) => text) {
  const setup = ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: change(basename(path), readFileSync(path, 'utf8')),
      loader: 'ts',
    }));
  const { outputFiles } = await build({
    entryPoints: [join(ROOT, 'src/browser/index.ts')],
    bundle: true,
    format: 'esm',
    write: false,
    plugins: [{ name: 'change', setup }],
  });
  return outputFiles[0].text;
}
