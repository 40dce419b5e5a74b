/** The claims of the access token, unverified: fit to draw a page with, never to grant anything. */
export interface User {
  readonly sub: string;
  readonly name: string;
  readonly roles: readonly string[];
  /** The session's id. */
  readonly sid: string;
  readonly jti: string;
  readonly iat: number;
  readonly exp: number;
  readonly [custom: string]: unknown;
}

/** The claims of one of Retoken's access tokens, or `undefined` for anything else. */
export function claimsOf(token: string | null | undefined): User | undefined {
  try {
    const payload = /^[\w-]+\.([\w-]+)\.[\w-]+$/.exec(token ?? '')?.[1] ?? '';
    const bytes = atob(payload.replace(/-/g, '+').replace(/_/g, '/'));
    // This reads UTF-8 without `TextDecoder`, which jsdom may lack.
    const text = decodeURIComponent(
      bytes.replace(/[%\x80-\xff]/g, (c) => `%${c.charCodeAt(0).toString(16)}`),
    );
    const claims = JSON.parse(text) as User;
    return typeof claims.sid === 'string' && typeof claims.jti === 'string' ? claims : undefined;
  } catch {
    return undefined;
  }
}

/** Whether both are of one session, and `token` came later. The middle of a `jti` counts a session's tokens. */
export function isNewer(token: string | null | undefined, than: string | undefined): boolean {
  const [next, last] = [claimsOf(token), claimsOf(than)];
  const serialOf = (claims?: User): number => Number(claims?.jti.split('.')[1]);
  return next?.sid === last?.sid && serialOf(next) > serialOf(last);
}
