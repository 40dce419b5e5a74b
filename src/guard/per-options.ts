import { types } from 'node:util';

const MAX_KEPT = 500;

/**
 * Returns the function that gives `make(options)`, made once for equal options. It goes by what they hold, since most are
 * written in the call, and an object that is used again may have been changed.
 */
export function perOptions<Options, Made>(make: (options: Options) => Made): (options: Options) => Made {
  const kept = new Map<string, Made>();
  return (options) => {
    const key = keyOf(options, 0);
    if (key === undefined) return make(options);
    if (kept.size > MAX_KEPT) kept.clear();
    if (!kept.has(key)) kept.set(key, make(options));
    return kept.get(key) as Made;
  };
}

/**
 * Only plain data has a key. A function may hold a whole request, and what lies over two levels deep is not copied by `make`,
 * so that its owner could change it.
 */
function keyOf(value: unknown, depth: number): string | undefined {
  if (typeof value === 'string') return `${String(value.length)}"${value}`;
  if (typeof value === 'boolean' || value === undefined) return String(value);
  if (typeof value === 'number') return Object.is(value, -0) ? '-0' : String(value);
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return undefined;

  const type: unknown = Object.getPrototypeOf(value);
  if (type === RegExp.prototype) return `/${String(keyOf((value as RegExp).toString(), depth))}`;
  const names = Object.keys(value);
  const isPlain =
    type === Array.prototype || (type === Object.prototype && Reflect.ownKeys(value).length === names.length);
  if (!isPlain || depth === 2) return undefined;
  let key = type === Array.prototype ? `[${String((value as []).length)},` : '{';
  for (const name of names) {
    const part = keyOf((value as Record<string, unknown>)[name], depth + 1);
    if (part === undefined) return undefined;
    key += `${String(name.length)}"${name}${part},`;
  }
  return `${key}}`;
}
