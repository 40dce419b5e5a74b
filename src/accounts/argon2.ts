import type * as Argon2 from '@node-rs/argon2';
import { isBundled, loadNative } from '../base/package-files.js';

const CURE =
  'Its binary is an optional dependency, with one for each platform. Install on the platform where this runs, without ' +
  '--omit=optional. If that does not help, delete the lock file first.';

// On import, so that a missing binary stops the start and not the first login. In a bundle, nothing gets as far as a password.
export const { hash, parseOptions, verify } = isBundled()
  ? ({} as typeof Argon2)
  : loadNative('@node-rs/argon2', CURE, (from) => from.argon2());
