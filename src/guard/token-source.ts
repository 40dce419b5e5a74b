import { RetokenError } from '../base/errors.js';
import { type AnyRequest, headerOf } from './request.js';

/** Where a request carries its token. */
export interface TokenPlace {
  header: string;
  scheme: string;
}

/** Returns the function that reads the token from a request, or gives `undefined` if there is none. */
export function headerReader({ header, scheme }: TokenPlace): (request: AnyRequest) => string | undefined {
  const name = header.toLowerCase();
  const prefix = scheme && `${scheme} `;
  const lowerPrefix = prefix.toLowerCase();

  return (request) => {
    const value = headerOf(request, name);
    if (value === undefined) return undefined;
    const hasScheme =
      value.startsWith(prefix) ||
      value.slice(0, prefix.length).toLowerCase().replace('\t', ' ') === lowerPrefix;
    return hasScheme ? cleanToken(value.slice(prefix.length)) : undefined;
  };
}

const DPOP_SCHEME = /^dpop[ \t]/i;

/** The same for an access token, which may come with the scheme DPoP instead. */
export function accessTokenReader(place: TokenPlace) {
  const name = place.header.toLowerCase();
  const [usual, bound] = [headerReader(place), headerReader({ ...place, scheme: 'DPoP' })];
  const saysDpop = (request: AnyRequest): boolean => DPOP_SCHEME.test(headerOf(request, name) ?? '');
  const readHeader = (request: AnyRequest): string | undefined =>
    place.scheme ? (usual(request) ?? bound(request)) : (bound(request) ?? usual(request));
  return { readHeader, saysDpop };
}

/** Undoes what clients do by accident: quotes from `JSON.stringify`, and the words for a value they never had. */
export function cleanToken(value: string): string | undefined {
  let token = value.trim();
  if (token.length > 1 && token.startsWith('"') && token.endsWith('"')) token = token.slice(1, -1).trim();
  return token === '' || token === 'null' || token === 'undefined' ? undefined : token;
}

export function tokenMissing({ header, scheme }: TokenPlace, orCookie = false): RetokenError {
  return new RetokenError(
    'token_missing',
    `Send an access token in the header "${header}: ${scheme && `${scheme} `}<token>"${orCookie ? ', or the session cookie of a login' : ''}.`,
  );
}
