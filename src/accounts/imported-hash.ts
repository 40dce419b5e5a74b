import { readHash } from './hash-formats.js';

/* Password hashes that another system made. Each is kept only until its owner's next login. */

/** Ours are of the password's NFKC form, and theirs of whatever was typed, so even Argon2id needs the mark. */
const MARK = 'imported:';

/** What is stored for an account that has no password. Release 1.0 also finds every password wrong for it. */
export const NO_PASSWORD = MARK;

/** The form in which an imported hash is stored. */
export function markImported(hash: string): string {
  return MARK + hash;
}

export function isImported(stored: string): boolean {
  return stored.startsWith(MARK);
}

export function isKnownHash(text: string): boolean {
  return readHash(text) !== undefined;
}

/** Why the hash cannot be imported, as the end of a sentence about it. */
export function faultInHash(text: string): string | undefined {
  const hash = readHash(text);
  if (!hash) return 'is not a whole bcrypt, Argon2, Django PBKDF2 or ASP.NET Identity hash';
  if (hash.cut) return `seems to be cut short: ${hash.cut}. Export it again in full`;
  return hash.excess ? `would take too much to check: the limit is ${hash.excess}` : undefined;
}

export async function verifyImported(stored: string, password: string): Promise<boolean> {
  const hash = readHash(stored.slice(MARK.length));
  // The keyboard that set the password may have composed its accents differently.
  for (const form of new Set([password, password.normalize('NFC'), password.normalize('NFD')])) {
    if (await hash?.matches(form)) return true;
  }
  return false;
}
