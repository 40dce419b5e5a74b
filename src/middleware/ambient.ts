import { AsyncLocalStorage } from 'node:async_hooks';
import type { User } from './options.js';

/** Shared by all instances, as `currentUser` must be. Node tracks nothing for it until the first `run`. */
export const ambientUser = new AsyncLocalStorage<User | undefined>();

/** The request's claims, from anywhere below `protect()`. Always `undefined` without the option `ambientUser`. */
export function currentUser<Custom extends object = object>(): User<Custom> | undefined {
  return ambientUser.getStore() as User<Custom> | undefined;
}
