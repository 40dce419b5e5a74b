import type { Kind } from './values.js';

/** A URL for a Unix socket may name a user and no host, which `URL` alone does not take. */
export function parsePostgresUrl(text: string): URL | undefined {
  const url = URL.parse(text) ?? URL.parse(text.replace(/\/\/[^/]*@\//, '///'));
  if (!url || !['postgres:', 'postgresql:'].includes(url.protocol) || url.host.includes(','))
    return undefined;
  // A password with a bare / ? or # in it ends the host early, and its start would be shown as the port.
  return url.host !== '' &&
    url.username === '' &&
    /^[^=]*@[^=]*[/:]/.test(url.pathname + url.search + url.hash)
    ? undefined
    : url;
}

/** Secret, because the address may hold a password. */
export const postgresUrl: Kind<string, string> = {
  expected:
    'a URL that starts with postgres:// and names one host, which should follow the primary. ' +
    'In its password, write / ? # % as %2F %3F %23 %25',
  read: (given) => (typeof given === 'string' && parsePostgresUrl(given) ? given : undefined),
  secret: true,
};
