/**
 * Whether `loadUser` is to get the session. A function that was written for one argument may have a second parameter of
 * its own, as in `(id, includeLocked = false)`, and a session in that place would let a locked user in.
 */
export function takesSession(loadUser: (...args: never[]) => unknown): boolean {
  // `length` stops at the first parameter that has a default. It is 0 for a wrapper that passes all its arguments on.
  if (loadUser.length !== 1) return true;
  const source = Function.prototype.toString.call(loadUser);
  const parameters = source.replace(/\/\*[^]*?\*\/|\/\/.*/g, '');
  const [, second, name] = /^[^(=]*\(\s*[\w$]+\s*,\s*(\.\.\.|\{|([\w$]+))/.exec(parameters) ?? [];
  if (name === undefined) return second !== undefined;
  // It has a default, so only its name or its use can tell what it is for: `s.claims`, or `const { claims } = s`.
  const uses = source.matchAll(/([\w$]+)\??\.(?:claims|id)\b|\bclaims\b[^;{]*\}\s*=\s*([\w$]+)/g);
  return /session/i.test(name) || [...uses].some(([, read, unpacked]) => (read ?? unpacked) === name);
}
