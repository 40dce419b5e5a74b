import { columnKey } from '../table.js';

/* The columns by which other systems say that a password is not enough. Here it will be. */

/** A short name counts only at either end: `num_failed` holds "mfa" too. */
const NAME =
  /(two|multi|second)factor|^factors$|^(is|has|use[rs]?|encrypted)?([m2t]fa|t?otp)|([m2]fa|t?otp)(enabled|secret|key)?$/;
const NOTHING = /^(false|f|no|n|off|0(\.0+)?|none|null|disabled)?$/i;

export function isSecondFactorColumn(name: string): boolean {
  return NAME.test(columnKey(name));
}

/** Whether such a column holds a yes, a secret or a factor. A list or an object may be JSON text, as in a CSV cell. */
export function holdsFactor(value: unknown): boolean {
  const text = typeof value === 'string' ? value : JSON.stringify(value ?? null);
  return text.split(/"\w*"\s*:|[[\]{},"]/).some((part) => !NOTHING.test(part.trim()));
}
