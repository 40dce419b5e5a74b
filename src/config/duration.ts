import { z } from 'zod';
import { DAY, HOUR, type Milliseconds, MINUTE, SECOND } from '../base/time.js';

/** Seconds (`120`, `"120"`), or a number with a unit: `500ms`, `90s`, `20m`, `1h`, `14d`. */
export type Duration = number | string;

const UNITS = new Map([
  ['d', DAY],
  ['h', HOUR],
  ['m', MINUTE],
  ['s', SECOND],
  ['ms', 1],
]);

/** A century: any sum of a few such lifetimes is still a valid date. */
const LONGEST = 36_500 * DAY;

/** The length of a duration, or `undefined` if the value is not one. */
export function parseDuration(value: unknown): Milliseconds | undefined {
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const [, amount, unit = 's'] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h|d)?$/.exec(String(value).trim()) ?? [];
  const length = Math.round(Number(amount) * (UNITS.get(unit) ?? NaN));
  return length <= LONGEST ? length : undefined;
}

/** A duration in a request or an argument. */
export const durationSchema = z
  .unknown()
  .transform((given, context) => {
    const length = parseDuration(given);
    if (length === undefined)
      context.addIssue('must be a duration in seconds or with a unit (90s, 20m, 1h, 14d)');
    return length as Milliseconds;
  })
  .meta({
    type: ['number', 'string'],
    description: 'Seconds, or a number with a unit: `90s`, `20m`, `1h`, `14d`.',
  });

/** How long something is to last. */
export const lifetimeSchema = durationSchema.refine((length) => !(length < SECOND), 'must be at least 1s');

/** The same, with a default and a limit. */
export function ttlSchema(usual: Milliseconds, most: Milliseconds) {
  return lifetimeSchema
    .refine((length) => !(length > most), `must be at most ${formatDuration(most)}`)
    .optional()
    .transform((length) => length ?? usual)
    .describe(
      `Seconds, or a number with a unit. ${formatDuration(usual)} unless given, and ${formatDuration(most)} at most.`,
    );
}

/** A bare number is taken as seconds, but few people mean a multiple of 60,000 of those. */
export const looksLikeMilliseconds = (given: unknown): given is number =>
  typeof given === 'number' && given > 0 && given % MINUTE === 0;

/** Writes a duration in the largest unit that keeps it whole. */
export function formatDuration(length: Milliseconds): string {
  const [unit, size] = [...UNITS].find(([, size]) => length >= size && length % size === 0) ?? ['s', SECOND];
  return `${String(length / size)}${unit}`;
}
