import { type ErrorCode, RetokenError } from './errors.js';

/**
 * Throws if a call was given more than the `count` arguments that it takes. What it would ignore may be the very check
 * that its caller relies on. But `map` and its like add a position and the list, and a wrapper may add `undefined`.
 */
export function refuseSurplus(
  name: string,
  count: number,
  given: unknown[],
  code: ErrorCode = 'invalid_setting',
): void {
  const [, position, list] = given;
  if (Array.isArray(list) ? typeof position === 'number' : list instanceof Set || list instanceof Map) return;
  if (given.slice(count).every((argument) => typeof (argument ?? 0) === 'number')) return;
  const takes =
    count === 2
      ? 'two arguments. A third'
      : `one ${typeof given[0] === 'object' ? 'object' : 'argument'}. A second`;
  throw new RetokenError(code, `${name}() takes ${takes} one would be ignored.`);
}

type Calls = Record<string, (...args: never[]) => Promise<unknown>>;

/** The same calls, which reject if they are given more arguments than `counts` says. */
export function withoutSurplus<T extends Record<keyof T, Calls[string]>>(
  calls: T,
  counts: Record<keyof T, 1 | 2>,
  prefix = '',
): T {
  const checked = Object.entries(calls as Calls).map(([name, call]) => [
    name,
    async (...given: never[]) => {
      refuseSurplus(prefix + name, counts[name as keyof T], given, 'invalid_request');
      return call(...given);
    },
  ]);
  return Object.fromEntries(checked) as T;
}
