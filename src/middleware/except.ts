import type { Context } from 'koa';
import { pathToRegexp } from 'path-to-regexp';
import { messageOf } from '../base/errors.js';
import type { Awaitable } from '../config/hooks.js';
import { settingError } from '../config/settings.js';

/** A path in the router's syntax, a regular expression for the path, or a function that gives `true`. */
export type Exception = string | RegExp | ((ctx: Context) => Awaitable<boolean>);

export function exceptionMatcher(exceptions: readonly Exception[]): (ctx: Context) => Promise<boolean> {
  const tests = exceptions.map((exception) => {
    if (typeof exception === 'function') return exception;
    const pattern = typeof exception === 'string' ? compile(exception) : exception;
    // Not `test`, which remembers where it stopped if the expression has the g or y flag.
    return (ctx: Context) => ctx.path.search(pattern) !== -1 && !climbs(ctx.path);
  });

  return async (ctx) => {
    for (const test of tests) if (((await test(ctx)) as unknown) === true) return true;
    return false;
  };
}

/** `/public/../private` matches `/public/*rest`, and a file server or a proxy further down would resolve it. */
export function climbs(path: string): boolean {
  return /(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:$|[/\\;]|%2f|%5c)/i.test(path);
}

/** As the router does by default: letter case and a trailing slash make no difference. */
function compile(path: string): RegExp {
  if (!/^[/{]/.test(path)) throw settingError(`except: the path "${path}" must start with a slash.`);
  try {
    return pathToRegexp(path, { sensitive: false, trailing: true }).regexp;
  } catch (error) {
    throw settingError(`except: "${path}" is not a router path such as /public/*rest. ${messageOf(error)}`);
  }
}
