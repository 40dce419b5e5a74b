import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import type { RedisOptions } from 'ioredis';

export interface RedisAddress {
  url: string;
  options: Pick<RedisOptions, 'username' | 'password' | 'tls'>;
}

/**
 * Splits a URL into what ioredis reads well and what it does not: it takes only a lower-case `rediss://` for TLS, sends
 * no server name, and fails at a `%` that encodes nothing. Gives `undefined` if a password has cut the URL short.
 */
export function redisAddress(given: string): RedisAddress | undefined {
  const url = new URL(given.trim().replace(/^valkey/i, 'redis'));
  // Then what passes for the host is a piece of the password, which must reach neither the DNS nor the log.
  if ([url.pathname, url.hash, ...url.searchParams.keys()].some((part) => part.includes('@')))
    return undefined;

  const options: RedisAddress['options'] = {};
  if (url.username || url.password) {
    options.username = unescape(url.username);
    options.password = unescape(url.password);
    url.username = url.password = '';
  }
  if (url.protocol === 'rediss:') {
    const host = url.hostname.replace(/^\[|[\].]$/g, '');
    // In the query, `tls` would replace these options. It may name one of ioredis's sets of authorities.
    const profile = url.searchParams.get('tls') as 'RedisCloudFixed' | 'RedisCloudFlexible' | null;
    url.searchParams.delete('tls');
    options.tls = { ...(profile && { profile }), ...(!isIP(host) && { servername: host }) };
  }
  return { url: url.href, options };
}
