import { unescape } from 'node:querystring';
import { cookies, headers } from 'next/headers.js';

/* The present request and its cookies, from Next.js's async context. */

export interface NextVisit {
  method: string;
  headers: Headers;
}

/**
 * Call it before any store is opened: it is what keeps a page out of a static build. `undefined` for a page that is forced into one.
 * Next.js does not tell the method, but a browser sends `Origin` with each write, and with no link.
 */
export async function currentVisit(): Promise<NextVisit | undefined> {
  const copy = new Headers([...(await headers())]);
  if (!copy.has('host')) return undefined;
  copy.set('cookie', withChanges(copy.get('cookie') ?? '', (await cookies()).getAll()));
  return { method: copy.has('origin') ? 'POST' : 'GET', headers: copy };
}

/** Only `cookies()` shows a login earlier in this request. Only the header shows a cookie that came twice, which must be refused. */
function withChanges(header: string, current: { name: string; value: string }[]): string {
  const sent = header ? header.split(/; */) : [];
  const decoded = new Set(sent.map((pair) => unescape(pair)));
  const changed = new Map(
    current.filter(({ name, value }) => !decoded.has(`${name}=${value}`)).map((one) => [one.name, one.value]),
  );
  return [
    ...sent.filter((pair) => !changed.has(pair.split('=', 1)[0] ?? '')),
    ...[...changed].map(([name, value]) => `${name}=${encodeURIComponent(value)}`),
  ].join('; ');
}

/** While it renders, Next.js puts one function that throws in the place of each that writes. */
export async function canWriteCookies(): Promise<boolean> {
  const jar: Record<'set' | 'delete', unknown> = await cookies();
  return jar.set !== jar.delete;
}

/** Next.js takes no `Set-Cookie` from an action, only a cookie's parts. */
export async function writeCookies(list: readonly (readonly [string, string])[]): Promise<void> {
  const jar = await cookies();
  for (const [header, line] of list) {
    if (header !== 'Set-Cookie') continue;
    const [, name = '', value = ''] = /^([^=]*)=([^;]*)/.exec(line) ?? [];
    const life = /; Max-Age=(\d+)/.exec(line)?.[1];
    jar.set(name, value, {
      path: '/',
      httpOnly: true,
      sameSite: 'lax',
      secure: line.includes('; Secure'),
      // On its way out of a route handler, a cookie loses a Max-Age of 0.
      ...(life === '0' ? { expires: 0 } : life && { maxAge: Number(life) }),
    });
  }
}

/** A browser's GET that no user has asked for, such as a `<Link>` sends when it comes into view. */
export function isPrefetch({ method, headers }: NextVisit): boolean {
  const isPage = (headers.get('sec-fetch-dest') ?? 'document') === 'document';
  return method === 'GET' && (!isPage || headers.has('sec-purpose'));
}
