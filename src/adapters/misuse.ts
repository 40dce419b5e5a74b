import { refuseSurplus } from '../base/arguments.js';
import type { RetokenError } from '../base/errors.js';
import { settingError } from '../config/settings.js';

const CURES = {
  Koa: 'In Koa, use auth itself.',
  Express: "In Express, use forExpress(auth) from 'retoken/express'.",
  Fastify: "In Fastify, use forFastify(auth) from 'retoken/fastify'.",
  Hono: "In Hono, use forHono(auth) from 'retoken/hono'.",
};

/** For middleware that is called with another framework's arguments. */
export function wrongFramework(own: keyof typeof CURES): RetokenError {
  const cures = Object.entries(CURES).flatMap(([name, cure]) => (name === own ? [] : cure));
  return settingError(
    `This middleware is for ${own}. ${cures.join(' ')} In any other server, use auth.check(request).`,
  );
}

/** A caller that awaited middleware with no `next` would go on to its handler, whatever the verdict. */
export function refuseUnlessMounted(next: unknown): void {
  if (typeof next !== 'function')
    throw settingError(
      'This middleware calls back, and cannot be awaited. Mount it, or use auth.check(request).',
    );
}

/** Wraps a function that makes middleware, for an app that mounts it without calling it or gives it too much. */
export function mustBeCalled<Options, Result>(name: string, make: (options?: Options) => Result) {
  return (options?: Options, ...rest: unknown[]): Result => {
    if (rest.some((argument) => typeof argument === 'function'))
      throw settingError(`Mount ${name}(), with the parentheses, and not ${name} itself.`);
    refuseSurplus(name, make.length, [options, ...rest]);
    return make(options);
  };
}
