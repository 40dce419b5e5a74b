/**
 * What the second parameter of `loadUser` is for. A function that was written for one argument may have one of its own, as in
 * `(id, includeLocked = false)`, and a session in that place would let a locked user in. Only `session` gets the session.
 */
export function secondParameterOf(loadUser: (...args: never[]) => unknown): 'session' | 'own' | 'unclear' {
  // `length` stops at the first parameter that has a default. It is 0 for a wrapper that passes all its arguments on.
  if (loadUser.length !== 1) return 'session';
  const source = Function.prototype.toString.call(loadUser);
  const code = source.replace(/\/\*[^]*?\*\/|\/\/.*/g, '');
  const [, name, fallback = ''] =
    DEFAULT_OF_BABEL.exec(source) ?? SECOND.exec(PARAMETERS_OF_GENERATOR.exec(code)?.[1] ?? code) ?? [];

  if (name === undefined) return /\barguments\w*\[1\]/.test(source) ? 'session' : 'own';
  if (name === '...' || /^(\{\s*\}|undefined\b|void\b)/.test(fallback)) return 'session';
  if (name.startsWith('{')) return /\b(claims|id)\b/.test(name) ? 'session' : 'own';
  if (readsClaimsOf(name, source)) return 'session';
  return /^(true\b|false\b|[\d'"`!-])/.test(fallback) ? 'own' : 'unclear';
}

/** A name, `...` or a pattern, and the code from its default on. */
const SECOND = /^[^(=]*\(\s*[\w$]+\s*,\s*(\.\.\.|\{[^]*?\}(?=\s*=)|[\w$]+)\s*=?\s*([^]*)/;
/** Where TypeScript and esbuild put the parameters of an async function, for a target that has none. */
const PARAMETERS_OF_GENERATOR = /__(?:awaiter|async)\([^{]*?function\s*\*\s*(\(\s*[\w$]+\s*,[^]*)/;
const DEFAULT_OF_BABEL = /([\w$]+)\s*=\s*arguments\.length\s*>\s*1[^:;]*:\s*([^]*)/;

/** `name.claims`, or `const { claims } = name`. */
function readsClaimsOf(name: string, source: string): boolean {
  const uses = source.matchAll(/([\w$]+)\??\.claims\b|\bclaims\b[^;{]*\}\s*=\s*([\w$]+)/g);
  return [...uses].some(([, read, unpacked]) => (read ?? unpacked) === name);
}
