import { RetokenError } from './errors.js';

/**
 * Throws if a bundler has moved this code into a file of the app's. Paths from there would lead to the app's own
 * folders, such as its migrations. In a CommonJS bundle the module has no URL at all.
 */
export function refuseIfBundled(): void {
  if (/\/base\/package-files\.[jt]s(\?|$)/.test(import.meta.url)) return;
  throw new RetokenError(
    'invalid_setting',
    'Retoken has been bundled, and cannot find its own files. Keep the package "retoken" external ' +
      '(in esbuild, --external:retoken), and install it where the bundle runs.',
  );
}

/** A file or folder by its path in the package. Ask when it is needed, not on import: a verifier may be bundled. */
export function packageFile(path: string): URL {
  refuseIfBundled();
  return new URL(`../../${path}`, import.meta.url);
}
