import type { RetokenError } from '../base/errors.js';
import type { Change } from '../changes/commit.js';
import type { Pair } from '../sessions/issue.js';
import type { Account } from '../store/accounts.js';

/** What the check of a password has found. */
export interface Verdict {
  /** Absent if the password was refused. It gives `undefined` if the password has stopped being right since. */
  start?: (change: Change, remember?: boolean) => Promise<Pair | undefined>;
  /** For a right password: whether it still is. If so, nothing can change that before this change commits. */
  stands?: (change: Change) => Promise<boolean>;
  /** Whose password it is, if it was right. */
  subject?: string;
  /** The account that has the username, if any does. */
  account?: Account;
  /** The app's own way to say no. */
  refusal?: RetokenError;
}
