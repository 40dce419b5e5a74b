import { RetokenError } from '../base/errors.js';
import type { User } from './options.js';

/** A good token whose user does not meet a requirement. */
export class Insufficient extends RetokenError {
  constructor(message: string) {
    super('forbidden', message);
  }
}

export function hasAnyRole(user: User, roles: readonly string[]): boolean {
  // Another middleware may have set the user, with a string here, on which `includes` would match a part.
  return Array.isArray(user.roles) && roles.some((role) => user.roles.includes(role));
}

export function lacksRole(roles: readonly string[]): RetokenError {
  return new Insufficient(`This needs the role ${roles.map((role) => `"${role}"`).join(' or ')}.`);
}
