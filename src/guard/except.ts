import type { Awaitable } from '../config/hooks.js';
import { compileEntry, type Entry, unescaped } from './except-entry.js';
import { forHooks, type Host } from './host.js';

/** A path in the router's syntax, with or without a method; a regular expression for the path; or a function that gives `true`. */
export type Exception<Context> = string | RegExp | ((context: Context) => Awaitable<boolean>);

export function exceptionMatcher<C extends object>(
  host: Host<C>,
  exceptions: readonly Exception<C>[],
): (context: C) => Promise<boolean> {
  const asked = exceptions.filter((exception) => typeof exception === 'function');
  const entries = exceptions.flatMap((exception) =>
    typeof exception === 'function' ? [] : compileEntry(exception, host.hasBareStar),
  );

  function isOpenPath(context: C): boolean {
    const path = host.pathOf(context);
    if (!path?.startsWith('/') || climbs(path)) return false;
    const { method } = host.requestOf(context);
    const own = entries.filter((entry) => entry.takes(method));
    if (opens(own, path)) return true;
    // Asking the host may walk all of the app's routes. So it comes last, and once for each spelling.
    const spellings = new Set(own.flatMap((entry) => entry.respell(path)));
    return [...spellings].some((plain) => opens(own, plain) && host.routesAlike?.(context, path, plain));
  }

  return async (context) => {
    if (entries.length > 0 && isOpenPath(context)) return true;
    for (const test of asked)
      if (((await test(forHooks(host, context) as C)) as unknown) === true) return true;
    return false;
  };
}

/** `/public/../private` matches `/public/*rest`, and a file server or a proxy further down would resolve it. */
export function climbs(path: string): boolean {
  return /(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:$|[/\\;]|%2f|%5c)/i.test(path);
}

/** A router takes the path as it came, and a file server resolves it first. Either may get it, so both must be named. */
function opens(entries: Entry[], path: string): boolean {
  return isNamed(entries, 'names', path) && isNamed(entries, 'namesUnescaped', resolved(path));
}

/** `/a/b/` for `/%61%2Fb//.`. */
function resolved(path: string): string {
  return unescaped(path).replace(/(?:\/\.?(?=\/|$))+\/?/g, '/');
}

/** `/users/` reaches what `/users` does. So an entry for what is below `/users` opens it only along with that parent. */
function isNamed(entries: Entry[], reading: 'names' | 'namesUnescaped', path: string): boolean {
  const tests = entries.map((entry) => entry[reading]);
  const naming = tests.filter((names) => names(path));
  if (naming.length === 0 || path === '/' || !path.endsWith('/')) return naming.length > 0;
  return naming.some((names) => !names(`${path}x`)) || tests.some((names) => names(path.slice(0, -1)));
}
