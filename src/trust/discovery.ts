import { fetchDocument, type Fetching, NotThere, withoutQuery } from './document.js';

export type KeysAddress = { authority: string } | { jwksUri: string };

/** An issuer that publishes its keys. */
export interface Publisher {
  keysAt: KeysAddress;
  issuer?: string;
  allowWeakKey: boolean;
  proxy?: string;
}

function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** Whoever could change the keys on their way could sign any token. */
export function isSafeAddress(address: string): boolean {
  const url = URL.parse(address);
  if (!url || url.username || url.password) return false;
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url));
}

export function forLog(address: KeysAddress): KeysAddress {
  return 'jwksUri' in address
    ? { jwksUri: withoutQuery(address.jwksUri) }
    : { authority: withoutQuery(address.authority) };
}

/** The JWKs that an issuer publishes, as they come. */
export async function fetchJwks(
  { keysAt, issuer, proxy }: Publisher,
  signal: AbortSignal,
): Promise<unknown[]> {
  const fetching = { proxy, signal };
  const address =
    'jwksUri' in keysAt ? keysAt.jwksUri : await jwksUriOf(new URL(keysAt.authority), issuer, fetching);
  const { keys, jwks_uri } = await fetchDocument(
    address,
    'application/jwk-set+json, application/json',
    fetching,
  );
  if (Array.isArray(keys)) return keys as unknown[];
  const hint = jwks_uri === undefined ? '' : ' It is a discovery document. Give its jwks_uri as jwksUri.';
  throw new Error(`${withoutQuery(address)} holds no list of keys.${hint}`);
}

async function jwksUriOf(authority: URL, expected: string | undefined, fetching: Fetching): Promise<string> {
  const { issuer, jwks_uri } = await discover(authority, fetching);
  if (issuer !== expected) {
    throw new Error(
      `Its document names the issuer ${JSON.stringify(issuer)}, not ${JSON.stringify(expected)}. ` +
        'If the tokens do name the latter, give the URL of the keys as jwksUri in place of authority.',
    );
  }
  // A remote document must not send this process to a port of its own machine.
  const address = String(jwks_uri);
  if (!isSafeAddress(address) || (isLoopback(new URL(address)) && !isLoopback(authority)))
    throw new Error('Its document has no jwks_uri that is a remote https URL.');
  return address;
}

async function discover(authority: URL, fetching: Fetching): Promise<Record<string, unknown>> {
  const faults = [];
  for (const address of documentAddressesOf(authority)) {
    try {
      return await fetchDocument(address, 'application/json', fetching);
    } catch (error) {
      if (!(error instanceof NotThere)) throw error;
      faults.push(error.message);
    }
  }
  throw new Error(faults.join(' '));
}

/** OpenID Connect puts the well-known name after the issuer's path, and RFC 8414 before it. Servers mix the two. */
function documentAddressesOf({ href, origin, pathname, search }: URL): Set<string> {
  if (pathname.includes('/.well-known/')) return new Set([href]);
  const path = pathname.replace(/\/$/, '');
  const [openId, oauth] = ['/.well-known/openid-configuration', '/.well-known/oauth-authorization-server'];
  const paths = [path + openId, path + oauth, oauth + path, openId + path];
  return new Set(paths.map((one) => origin + one + search));
}
