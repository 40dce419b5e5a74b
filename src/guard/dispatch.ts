import { type AccessTokens, invalid, looksLikeRetokens } from '../tokens/access-token.js';
import { withinScope } from '../tokens/api-scope.js';
import type { Checker } from '../tokens/presented.js';
import { API_PREFIX, kindOfSecret } from '../tokens/session-secret.js';
import { type ForeignTokens, isForeign } from '../trust/foreign.js';

/** The access tokens of this instance, or of a verifier's service. */
export interface OwnTokens {
  check: Checker;
  /** `undefined` until the service has said who it is. */
  accessTokens(): AccessTokens | undefined;
  /** At a verifier: resolves once it has, and rejects if it cannot be reached. */
  meet?(): Promise<void>;
}

/** Who checks each kind of credential. A guard takes only the kinds that it is given. */
export interface Checkers {
  own?: OwnTokens | undefined;
  cookie?: Checker | undefined;
  /** It need not look at scopes. */
  apiToken?: Checker | undefined;
  foreign?: ForeignTokens | undefined;
}

/** Hands each credential to the first checker that takes its kind. That checker's refusal is final. */
export function dispatcher({ own, cookie = nobody, apiToken, foreign }: Checkers): Checker {
  const scoped = apiToken && withinScope(apiToken);
  // An app's own keys may start as ours do.
  const isApiToken = (text: string): boolean =>
    text.startsWith(API_PREFIX) && (!foreign || kindOfSecret(text) === 'api');

  return function dispatch(presented): ReturnType<Checker> {
    const { credential, place } = presented;
    if (place === 'cookie') return cookie(presented);
    if (scoped && isApiToken(credential)) return scoped(presented);
    if (own?.meet && foreign && mayBeOwn(own, credential)) return own.meet().then(() => dispatch(presented));
    if (foreign && isForeign(foreign, own?.accessTokens(), credential)) return foreign.check(presented);
    return own ? own.check(presented) : nobody();
  };
}

function nobody(): never {
  throw invalid('Nothing checks its kind');
}

/** Only the service can say. An entry in `trust` that has its key would accept its tokens after their revocation. */
function mayBeOwn(own: OwnTokens, credential: string): boolean {
  return !own.accessTokens() && looksLikeRetokens(credential);
}
