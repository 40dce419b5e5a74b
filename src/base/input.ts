import { z } from 'zod';
import { type ErrorCode, RetokenError } from './errors.js';
import type { Log } from './log.js';
import { didYouMean, isPrintable, isSlipFor } from './text.js';

const TYPE_NAMES: Record<string, string> = {
  string: 'a string',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'an array',
  object: 'an object',
  record: 'an object',
  function: 'a function',
};

/** One line of text, as names and ids are. */
export function line(maxLength: number): z.ZodString {
  return z.string().min(1).max(maxLength).refine(isPrintable, 'must not hold control characters');
}

/** One value or several, as an array. A form sends a list of one as a plain field. */
export function oneOrMany<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z.preprocess((value) => (typeof value === 'string' ? [value] : value), z.array(item));
}

/** An id, which an app's own table may keep as a number. */
export function idOrText(maxLength: number): z.ZodType<string> {
  return z.preprocess((id) => (Number.isSafeInteger(id) ? String(id) : id), line(maxLength));
}

/** A form can only send text. */
export const flag = z.preprocess(
  (value) => (value === 'true' || value === 'false' ? value === 'true' : value),
  z.boolean(),
);

export function callback<T>(): z.ZodType<T> {
  return z.custom<T>((value) => typeof value === 'function', 'must be a function');
}

/** An object of options, in which an unknown name is a mistake and is answered with the nearest known one. */
export function optionsObject<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => {
      if (issue.code === 'invalid_type' && issue.input !== undefined)
        return `must be an object. It takes ${Object.keys(shape).join(', ')}`;
      if (issue.code !== 'unrecognized_keys') return undefined;
      const name = issue.keys[0] ?? '';
      // A token or a key that is posted as the whole of a form arrives as a name.
      if (!/^[\w$[\] -]{1,31}$/.test(name)) return `can take only ${Object.keys(shape).join(', ')}`;
      return `cannot take "${name}".${didYouMean(name, Object.keys(shape))}`;
    },
  });
}

/**
 * Checks outside input. The message names the field, or `whole` if the fault is in no one field,
 * and never repeats the value, which may be a password.
 */
export function parseInput<T>(
  schema: z.ZodType<T>,
  input: unknown,
  whole: string,
  code: ErrorCode = 'invalid_request',
): T {
  refusePromise(input, whole, code);
  const result = schema.safeParse(input, { error: explain });
  if (result.success) return result.data;
  // A typo also leaves a required field missing; the typo is the more useful report.
  const { issues } = result.error;
  const issue = issues.find((candidate) => candidate.code === 'unrecognized_keys') ?? issues[0];
  const isArgument = issue?.code === 'invalid_type' && whole.endsWith('()');
  const place =
    z.core.toDotPath(issue?.path ?? []).slice(0, 200) || (isArgument ? `The argument of ${whole}` : whole);
  const message = `${place} ${issue?.message ?? 'is not valid'}`.replace(/(?<![.?])$/, '.');
  const field = [issue?.path[0], whole].find(
    (name): name is string => typeof name === 'string' && /^\w+$/.test(name),
  );
  throw new RetokenError(code, message, { field });
}

/** It has no fields, and so would pass for an object that asks for nothing. */
export function refusePromise(input: unknown, whole: string, code: ErrorCode): void {
  if (input instanceof Promise) throw new RetokenError(code, `${whole} was given a promise. Await it first.`);
}

/** A hook may give a whole row of a table, so a field that is not known is no error. But `role` was meant to count. */
export function warnOfMisspelling(
  warn: Log['warn'],
  hook: string,
  result: object,
  fields: readonly string[],
): void {
  for (const field of fields.filter((name) => !(name in result))) {
    const given = Object.keys(result).find((name) => isSlipFor(name, field));
    if (given)
      warn({}, `${hook} gives "${given}", which does not count as "${field}". Did you mean ${field}?`);
  }
}

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  const unit = issue.origin === 'string' ? ' characters' : issue.origin === 'array' ? ' items' : '';
  switch (issue.code) {
    case 'invalid_type':
      return issue.input === undefined
        ? 'is required'
        : `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case 'too_small':
      return unit && issue.minimum === 1
        ? 'must not be empty'
        : `must be at least ${String(issue.minimum)}${unit}`;
    case 'too_big':
      return `must be at most ${String(issue.maximum)}${unit}`;
    case 'invalid_value':
      return `must be ${issue.values.map((value) => JSON.stringify(value)).join(' or ')}`;
    default:
      return 'is not valid';
  }
}
