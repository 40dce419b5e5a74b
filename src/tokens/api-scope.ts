import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import type { Awaitable } from '../config/hooks.js';
import type { Accepted, ApiTokenClaim, Checker, Presented } from './presented.js';
import { parseSecret } from './session-secret.js';

/* An API token opens only what names one of its scopes. */

/** The alphabet is that of RFC 6749, section 3.3, less the comma, with which people write a list. */
export const scopeSchema = z
  .string()
  .min(1)
  .max(100)
  .regex(
    /^[!#-+\--[\]-~]*$/,
    'must be one name in ASCII, such as orders:read, with no space, comma, quote or backslash',
  );

export function damagedApiToken(): RetokenError {
  return new RetokenError('token_malformed', 'The API token is damaged. Copy it again, whole.');
}

function notHere(): RetokenError {
  return new RetokenError(
    'insufficient_scope',
    'No API token opens this. Each protect() on its way must name an apiScope.',
  );
}

/** For what names no scope. It takes no look-up, so a token that has ended gets the same answer. */
export function refuseApiToken(text: string | undefined): void {
  if (text !== undefined && parseSecret(text, 'api')) throw notHere();
}

/** The checker of API tokens, from one that does not look at scopes. */
export function withinScope(check: Checker): Checker {
  function checkFor(scope: unknown, presented: Presented): Awaitable<Accepted> {
    if (scope && typeof scope !== 'string')
      throw new RetokenError(
        'insufficient_scope',
        'The scope that this guard asks for must be one name, as text.',
      );
    if (typeof scope !== 'string')
      throw parseSecret(presented.credential, 'api') ? notHere() : damagedApiToken();
    const checked = check(presented);
    return checked instanceof Promise
      ? checked.then((token) => having(scope, token))
      : having(scope, checked);
  }

  return (presented) => {
    const { apiScope, anyScope } = presented;
    if (anyScope) return check(presented);
    const scope = typeof apiScope === 'function' ? apiScope() : apiScope;
    return typeof scope === 'object'
      ? Promise.resolve(scope).then((found) => checkFor(found, presented))
      : checkFor(scope, presented);
  };
}

function having(scope: string, token: Accepted): Accepted {
  if ((token.claims.api_token as ApiTokenClaim).scopes.includes(scope)) return token;
  throw new RetokenError(
    'insufficient_scope',
    `This needs an API token with the scope "${scope.slice(0, 100)}".`,
  );
}
