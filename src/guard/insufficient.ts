import { RetokenError } from '../base/errors.js';
import type { Seconds } from '../base/time.js';
import type { User } from '../tokens/presented.js';

/** A good token whose user does not meet a requirement. */
export class Insufficient extends RetokenError {
  constructor(message: string) {
    super('forbidden', message);
  }
}

/** A good token whose user has not proved who they are recently enough (RFC 9470). */
export class NotRecent extends RetokenError {
  constructor(readonly maxAge: Seconds) {
    super(
      'insufficient_user_authentication',
      `This needs an authentication within the last ${String(maxAge)} s.`,
    );
  }
}

export function hasAnyRole(user: User, roles: readonly string[]): boolean {
  // Another middleware may have set the user, with a string here, on which `includes` would match a part.
  return Array.isArray(user.roles) && roles.some((role) => user.roles.includes(role));
}

export function lacksRole(roles: readonly string[]): RetokenError {
  return new Insufficient(`This needs the role ${roles.map((role) => `"${role}"`).join(' or ')}.`);
}
