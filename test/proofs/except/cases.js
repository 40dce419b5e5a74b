// Random route trees, entries of `except` and spellings of paths.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FOLDERS = ['a', 'b'];
/** No route spells `other` out, so it stands for every other name. */
const NAMES = [...FOLDERS, 'x.css', 'other'];

const pathsOf = (depth) =>
  depth === 0 ? [''] : ['', ...NAMES.flatMap((name) => pathsOf(depth - 1).map((rest) => `/${name}${rest}`))];

/** Every path in its plain spelling, the shortest first. */
export const PLAIN = pathsOf(5)
  .map((path) => path || '/')
  .sort((one, other) => one.length - other.length);

/** Each file holds its own name, which starts with `file`. */
export function writeFiles(folder, below = '', depth = 2) {
  mkdirSync(join(folder, below), { recursive: true });
  for (const name of ['index.html', 'x.css', 'other'])
    writeFileSync(join(folder, below, name), `file ${below}/${name}`);
  if (depth > 0) for (const name of FOLDERS) writeFiles(folder, `${below}/${name}`, depth - 1);
}

const some = (random, most, make) => Array.from({ length: Math.ceil(random.between(0, most)) }, make);

export function treeFrom(random, folder) {
  let count = 0;
  const place = () => random.pick(['', '/a', '/a', '/b']);
  function route() {
    const start = random.pick(['', '', '/a', '/b', '/:one', '/a/b', '/a/:two']);
    const path = start + random.pick(['', '', '', '/', '/*', '/x.css']) || '/';
    return { path, name: `route ${++count} (${path})` };
  }
  const tree = (at, depth) => ({
    at,
    style: random.pick([0, 1, 2]),
    isStrict: random.chance(0.3),
    isSensitive: random.chance(0.3),
    parts: some(random, 4, () =>
      depth > 0 && random.chance(0.4)
        ? tree(place(), depth - 1)
        : random.chance(0.2)
          ? { at: place(), folder }
          : route(),
    ),
  });
  return tree('', 2);
}

/** The same tree with only some of its routes and file servers. `keeps` also hears whether a part is in a mounted app. */
export function pruned(tree, keeps, isAbove = false) {
  const isMounted = isAbove || (tree.at !== '' && tree.style > 0);
  const kept = (part) => (part.parts ? pruned(part, keeps, isMounted) : keeps(part, isMounted) ? part : []);
  return { ...tree, parts: tree.parts.flatMap(kept) };
}

/** Each with a test of its own for the plain paths that it names. */
export function entriesFrom(random, hasBareStar) {
  function pathEntry() {
    const start = some(random, 2, (_, n) => random.pick(['/a', '/a', '/b', `/:name${n}`])).join('');
    const ends = ['', '', '/x.css', '/*rest', '{/:page}', '/{*rest}', ...(hasBareStar ? ['/*'] : [])];
    const entry = random.chance(0.05) ? '/' : start + random.pick(ends);
    const source = entry
      .replace('{/:page}', '(/:page)?')
      .replace(/\/\{?\*(rest)?\}?$/, '/.+')
      .replace(/:\w+/g, '[^/]+');
    return { entry, names: (path) => new RegExp(`^${source}$`).test(path) };
  }
  function expression() {
    const entry = random.pick([/\.css$/, /^\/a\//, /^\/b\/[^/]+$/, /^(?!\/a)/, /^(?!\/a\/b$)/]);
    return { entry, names: (path) => entry.test(path) };
  }
  return some(random, 3, () => (random.chance(0.25) ? expression() : pathEntry()));
}

const escaped = (character) => `%${character.charCodeAt(0).toString(16)}`;

export function spellingFrom(random) {
  const atOne = (pattern, change) => (path) => {
    const { index, 0: found } = random.pick([...path.matchAll(pattern)]) ?? { index: 0, 0: '' };
    return found ? path.slice(0, index) + change(found) + path.slice(index + found.length) : path;
  };
  const ending =
    (...ends) =>
    (path) =>
      path + random.pick(ends);
  const changes = [
    ending('/', '/', '//', '/.', '/%2e', '%2f', '\\', '/..'),
    ending(';.css', ';/other', '%3b.css', '#.css', '?.css', '%3f.css', '%00.css', '/other/..'),
    atOne(/[a-z]+/g, (word) => word.toUpperCase()),
    atOne(/[a-z.]/g, escaped),
    atOne(/(?<=.)\//g, () => random.pick(['%2f', '%2F', '%5c', '\\', '%252f', ';/'])),
    atOne(/\//g, () => random.pick(['//', '/./', '/%2e/', '/a/../', '/a/%2e%2e/'])),
  ];
  const plain = some(random, 3, () => `/${random.pick([...FOLDERS, ...NAMES])}`).join('');
  return some(random, 2, () => random.pick(changes)).reduce((path, change) => change(path), plain);
}
