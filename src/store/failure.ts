import { RetokenError, systemCodeOf } from '../base/errors.js';

const CAUSES: [code: RegExp, cause: string][] = [
  [/^SQLITE_(BUSY|LOCKED)|^55P03$/, 'is locked by another process'],
  [/^SQLITE_FULL|^53100$/, 'cannot be written: the disk is full'],
  [/^SQLITE_(CORRUPT|NOTADB)|^XX00[12]$/, 'is damaged; restore a backup'],
  [/^SQLITE_READONLY|^25006$/, 'is read-only'],
  [/^SQLITE_CANTOPEN/, 'file cannot be opened; check its permissions'],
  [/^SQLITE_IOERR/, 'met a disk error; check that the disk is not full'],
  [/^28/, 'refused the user name or password'],
  [/^3D000$/, 'does not exist; create it'],
  [/^42501$/, 'user lacks a permission'],
  [/^57014$/, 'did not answer in time'],
  [/^SQLITE_|^(22|23|42)/, 'refused a statement'],
];

/** Turns a driver's error into `unavailable`. Refusals and programming errors pass unchanged. */
export function asOutage(error: unknown): Error {
  if (error instanceof RetokenError || error instanceof TypeError) return error;
  const code = systemCodeOf(error);
  const cause = CAUSES.find(([pattern]) => pattern.test(code))?.[1] ?? 'cannot be reached';
  return new RetokenError('unavailable', `The database ${cause}.`, { cause: error });
}
