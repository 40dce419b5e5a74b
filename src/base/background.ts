import { AsyncResource } from 'node:async_hooks';

/** It has the context in which the package is loaded. That is no request's, unless the app first imports it during one. */
const outside = new AsyncResource('retoken');

/**
 * Runs work that is no one request's. A timer or a socket keeps the async context in which it was made: without this, it would
 * go on in the trace, and under the user, of whichever request happened to start it.
 */
export function inBackground<T>(work: () => T): T {
  return outside.runInAsyncScope(work);
}

/** The same function, which runs in the async context of this call, whoever calls it. */
export function inThisContext<Args extends unknown[], T>(work: (...args: Args) => T): (...args: Args) => T {
  const here = new AsyncResource('retoken');
  return (...args) => here.runInAsyncScope(work, undefined, ...args);
}
