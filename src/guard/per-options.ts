const MAX_KEPT = 500;

/**
 * Returns the function that gives `make(options)`, made once for equal options. It goes by what they hold, since most are
 * written in the call, and an object that is used again may have been changed.
 */
export function perOptions<Options, Made>(make: (options: Options) => Made): (options: Options) => Made {
  const kept = new Map<string, Made>();
  const functionKeys = new WeakMap<object, string>();
  let functions = 0;

  /** `undefined` for what `make` may hold on to, and its owner may then change: it copies only two levels. */
  function keyOf(value: unknown, depth: number): string | undefined {
    if (typeof value === 'string') return `${String(value.length)}"${value}`;
    if (typeof value === 'function') {
      if (!functionKeys.has(value)) functionKeys.set(value, `#${String(++functions)}`);
      return functionKeys.get(value);
    }
    if (typeof value === 'number' || typeof value === 'boolean' || value === undefined) return String(value);

    const type: unknown = value && Object.getPrototypeOf(value);
    if (type === RegExp.prototype) return `/${String(keyOf((value as RegExp).toString(), depth))}`;
    if (depth === 2 || (type !== Object.prototype && type !== Array.prototype)) return undefined;
    let key = type === Array.prototype ? '[' : '{';
    for (const name of Object.getOwnPropertyNames(value)) {
      const part = keyOf((value as Record<string, unknown>)[name], depth + 1);
      if (part === undefined) return undefined;
      key += `${String(name.length)}"${name}${part},`;
    }
    return `${key}}`;
  }

  return (options) => {
    const key = keyOf(options, 0);
    if (key === undefined) return make(options);
    const made = kept.get(key) ?? make(options);
    if (kept.size === MAX_KEPT) kept.clear();
    kept.set(key, made);
    return made;
  };
}
