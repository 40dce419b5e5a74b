import { AsyncLocalStorage } from 'node:async_hooks';
import type { User } from '../tokens/presented.js';
import type { Guard } from './guard.js';

/** Shared by all instances, as `currentUser` must be. Node tracks nothing for it until the first `run`. */
const ambientUser = new AsyncLocalStorage<User | undefined>();

/** The request's claims, from anywhere below `protect()`. Always `undefined` without the option `ambientUser`. */
export function currentUser<Custom extends object = object>(): User<Custom> | undefined {
  return ambientUser.getStore() as User<Custom> | undefined;
}

/** Returns the function that runs the rest of a request, with `currentUser()` set if the app has asked for that. */
export function proceeding({
  options,
}: Guard): <Result>(user: User | undefined, next: () => Result) => Result {
  return options.ambientUser ? (user, next) => ambientUser.run(user, next) : (_user, next) => next();
}
