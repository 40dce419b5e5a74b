import { createRequire } from 'node:module';
import { messageOf, RetokenError } from './errors.js';
import type { Externals } from './externals.cjs';

/** `null` if a bundler has moved this code into a file of the app's. */
function findExternals(): Externals | null {
  // esbuild leaves the call below as it is. It gives the module the bundle's URL, or in CommonJS none.
  if (!/\/base\/package-files\.[jt]s(\?|$)/.test(import.meta.url)) return null;
  const require = createRequire(import.meta.url);
  const found = require('#externals') as Externals | { isBundled: true };
  return 'isBundled' in found ? null : found;
}

export const isBundled = (): boolean => !findExternals();

/** From a bundle, paths would lead to the app's own folders, such as its migrations. */
export function refuseIfBundled(): void {
  externals();
}

/** Ask when it is needed, not on import: a verifier may be bundled. */
export function externals(): Externals {
  const found = findExternals();
  if (found) return found;
  throw new RetokenError(
    'invalid_setting',
    'Retoken has been bundled, and cannot find its own files. Keep the package "retoken" external, and install it where ' +
      "the bundle runs. In esbuild that is --external:retoken; in webpack, externals; in Next.js, serverExternalPackages: ['retoken'].",
  );
}

/** Gives what `load` does, or else an error that names the native module and the cure. */
export function loadNative<Module>(name: string, cure: string, load: (from: Externals) => Module): Module {
  const from = externals();
  try {
    return load(from);
  } catch (error) {
    const [why = ''] = messageOf(error).split(/\. |\.?\n/, 1);
    throw new RetokenError(
      'invalid_setting',
      `The native module ${name} cannot be loaded (${why}). ${cure}`,
      {
        cause: error,
      },
    );
  }
}
