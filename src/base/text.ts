import { closest, distance } from 'fastest-levenshtein';

/** Control characters, line separators, marks that reorder text, and halves of surrogate pairs. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

export function isPrintable(text: string): boolean {
  return text.search(UNPRINTABLE) === -1;
}

/** Spells out, as `\u001b`, whatever could drive a terminal or break a line. Valid JSON stays valid. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** What two usernames share when they differ only in letter case, outer spaces or Unicode form. */
export function usernameKey(username: string): string {
  // Through upper case and back, so that ß, ẞ and ss meet.
  return username.normalize('NFKC').trim().toLowerCase().toUpperCase().toLowerCase().normalize('NFKC');
}

/** The end of a message about a mistyped name: ` Did you mean x?`, or nothing if no name is close. */
export function didYouMean(name: string, known: readonly string[]): string {
  const nearest = known.length > 0 ? closest(name, known) : undefined;
  return nearest && distance(name, nearest) <= Math.max(2, name.length / 2)
    ? ` Did you mean ${nearest}?`
    : '';
}

/** Whether it differs from `meant` only in letter case, by one letter, or in the order of its letters. */
export function isSlipFor(name: string, meant: string): boolean {
  const sorted = (text: string): string => Array.from(text).sort().join('');
  return distance(name.toLowerCase(), meant) <= 1 || sorted(name) === sorted(meant);
}
