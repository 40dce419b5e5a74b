import { METHODS } from 'node:http';
import { pathToRegexp } from 'path-to-regexp';
import { messageOf } from '../base/errors.js';
import type { Awaitable } from '../config/hooks.js';
import { settingError } from '../config/settings.js';
import type { Host, Routing } from './host.js';

/** A path in the router's syntax, with or without a method; a regular expression for the path; or a function that gives `true`. */
export type Exception<Context> = string | RegExp | ((context: Context) => Awaitable<boolean>);

type PathTest = (routing: Routing, method: string | undefined) => boolean;

export function exceptionMatcher<C extends object>(
  host: Host<C>,
  exceptions: readonly Exception<C>[],
): (context: C) => Promise<boolean> {
  const tests = exceptions.map((exception) => {
    if (typeof exception === 'function') return exception;
    // Not `test`, which remembers where it stopped if the expression has the g or y flag.
    const matches: PathTest =
      typeof exception === 'string'
        ? compile(exception, host.hasBareStar)
        : ({ path }) => path.search(exception) !== -1;
    return (context: C) => {
      const routing = host.routingOf(context);
      if (!routing?.path.startsWith('/') || climbs(routing.path)) return false;
      return matches(routing, host.requestOf(context).method);
    };
  });

  return async (context) => {
    for (const test of tests) if (((await test(context)) as unknown) === true) return true;
    return false;
  };
}

/** `/public/../private` matches `/public/*rest`, and a file server or a proxy further down would resolve it. */
export function climbs(path: string): boolean {
  return /(?:[/\\]|%2f|%5c)(?:\.|%2e){2}(?:$|[/\\;]|%2f|%5c)/i.test(path);
}

function compile(entry: string, hasBareStar = false): PathTest {
  const [, named, path = ''] = /^(?:([a-z-]+) +)?(.*)$/is.exec(entry) ?? [];
  const only = named?.toUpperCase();
  if (only && !METHODS.includes(only))
    throw settingError(`except: "${entry}" must start with a slash, or a method such as GET.`);
  if (!/^[/{]/.test(path)) throw settingError(`except: the path "${path}" must start with a slash.`);

  const pattern = hasBareStar ? path.replace(/\/\*$/, '/{*rest}') : path;
  const variants = new Map<string, RegExp>();
  function regexpFor(sensitive: boolean, trailing: boolean): RegExp {
    const key = String([sensitive, trailing]);
    if (!variants.has(key)) variants.set(key, pathToRegexp(pattern, { sensitive, trailing }).regexp);
    return variants.get(key) as RegExp;
  }
  try {
    regexpFor(true, false);
  } catch (error) {
    throw settingError(`except: "${path}" is not a router path such as /public/*rest. ${messageOf(error)}`);
  }

  return (routing, method) =>
    (!only || only === method || (only === 'GET' && method === 'HEAD')) &&
    regexpFor(routing.isCaseSensitive, !routing.isStrict).test(routing.path);
}
