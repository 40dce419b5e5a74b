import { z } from 'zod';
import type { RetokenError } from '../base/errors.js';
import { line } from '../base/input.js';
import type { Change } from '../changes/commit.js';
import type { Issued } from '../sessions/issue/pair.js';
import type { Opening } from '../sessions/issue/start.js';
import type { Account } from '../store/tables/accounts.js';

const MAX_PASSWORD = 1024;

/** Counts characters as people do: an emoji is one, and so is a letter typed with a combining mark. */
const lengthOf = (text: string): number => Array.from(text.normalize('NFC')).length;

export const usernameSchema = z.string().trim().normalize('NFC').pipe(line(254));

/** A password to check. It may be shorter than a new one must be, as an imported account's can. */
export const passwordSchema = z
  .string()
  .min(1)
  .refine((password) => !/[\0\p{Cs}]/u.test(password), 'must not hold a NUL or a broken character')
  .refine(
    (password) => lengthOf(password) <= MAX_PASSWORD,
    `must be at most ${String(MAX_PASSWORD)} characters`,
  );

export const newPasswordSchema = passwordSchema
  .refine((password) => lengthOf(password) >= 8, 'must be at least 8 characters')
  .meta({ minLength: 8, maxLength: MAX_PASSWORD });

export interface Credentials {
  username: string;
  password: string;
}

/** A page may post its whole form, with a checkbox of any value. Only a clear no shortens the session. */
function tickOf(value: unknown): boolean | undefined {
  if (value === undefined) return value;
  return !/^(false|0|no|off)$/i.test(JSON.stringify(value).replaceAll('"', ''));
}

export const loginShape = {
  username: usernameSchema,
  password: passwordSchema,
  remember: z
    .preprocess(tickOf, z.boolean().optional())
    .optional()
    .describe('`false` gives a short session, whose cookie ends with the browser.'),
};

export type Login = Credentials & { remember?: boolean };

/** What the check of a password has found. */
export interface Verdict {
  /** Absent if the password was refused. It gives `undefined` if the password has stopped being right since. */
  start?: (change: Change, opening: Opening) => Promise<Issued | undefined>;
  /** For a right password: whether it still is. If so, nothing can change that before this change commits. */
  stands?: (change: Change) => Promise<boolean>;
  /** Whose password it is, if it was right. */
  subject?: string;
  /** The account that has the username, if any does. */
  account?: Account;
  /** The app's own way to say no. */
  refusal?: RetokenError;
}
