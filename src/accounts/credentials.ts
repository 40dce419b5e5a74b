import { z } from 'zod';
import { flag, line } from '../base/input.js';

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

export const loginShape = {
  username: usernameSchema,
  password: passwordSchema,
  remember: flag
    .optional()
    .describe('`false` gives a session of SHORT_SESSION_TTL, whose cookie ends with the browser.'),
};

export type Login = Credentials & { remember?: boolean };
