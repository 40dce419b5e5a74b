/* How much of a router's path is plain text, and so how much of the app a route can be said to claim. */

type Path = string | RegExp;

/** The whole segments before any group: `/docs` and `/:page` for `/docs/:page{/*rest}`. Of an expression, the first. */
function segmentsOf(path: Path): string[] {
  if (typeof path === 'string') return path.match(/\/[^/{(]*(?=$|\/|\{\/)/gy) ?? [];
  const [, first] = /^\^\\(\/(?:[\w-]|\\\.)+)(?:\$|\\\/(?![?*{]))[^|]*$/.exec(path.source) ?? [];
  return first === undefined ? [] : [first.replaceAll('\\', '')];
}

function isFixed(segment: string | undefined): boolean {
  return segment !== undefined && !/[:*?+!\\[{(]/.test(segment);
}

/** True for `/` and `/docs/:page`, and false for `/:page` and `/{*any}`. */
export function startsFixed(path: Path): boolean {
  return isFixed(segmentsOf(path)[0]);
}

/** Whether a route spells out all that the path of a `router.use` does. `/app/{*any}` does not, for `/app/ops`. */
export function isWithin(route: Path, used: Path): boolean {
  if (typeof used !== 'string') return typeof route === 'string' && isFixed(route);
  const ofRoute = segmentsOf(route);
  return segmentsOf(used).every(
    (segment, index) =>
      /^\/([:*]\w+)?$/.test(segment) || segment === ofRoute[index] || isFixed(ofRoute[index]),
  );
}
