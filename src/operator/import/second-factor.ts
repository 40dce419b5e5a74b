/* The columns by which other systems say that a password is not enough. Here it will be. */

const NAME = /\b(mfa|2 ?fa|tfa|t?otp|(two|multi|second) ?factors?)\b|^factors$/;
const NOTHING = /^(false|f|no|n|off|0(\.0+)?|none|null|disabled)?$/i;

export function isSecondFactorColumn(name: string): boolean {
  const words = name.replace(/(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z])|_|-/g, ' ');
  return NAME.test(words.toLowerCase());
}

/** Whether such a column holds a yes, a secret or a factor. A list or an object may be JSON text, as in a CSV cell. */
export function holdsFactor(value: unknown): boolean {
  const text = typeof value === 'string' ? value : JSON.stringify(value ?? null);
  return text.split(/"\w*"\s*:|[[\]{},"]/).some((part) => !NOTHING.test(part.trim()));
}
