import type { Log } from '../../base/log.js';

/** The parameters that the driver acts on, and those whose aim Retoken meets in its own way. */
const HEEDED = new RegExp(
  '^(host|port|user|password|options|(fallback_)?application_name|client_encoding|uselibpqcompat|' +
    'ssl(mode|cert|key|rootcert|negotiation)?|' +
    '(connect|lock|statement|query|tcp_user|idle_in_transaction_session)_timeout|keepalives\\w*|target_session_attrs)$',
);

/**
 * A URL as psql takes it, in the driver's terms. Whatever asks for TLS gets the certificate checked in full, unless the
 * URL itself says otherwise. That is stricter than psql, and must not change with the driver's next version.
 */
export function urlForDriver(url: string, log: Log): string {
  const [, address = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(url.trim()) ?? [];
  const given = new URLSearchParams(query);

  const ignored = [...given].filter(([name, value]) => !HEEDED.test(name) && value !== 'disable');
  if (ignored.length > 0) {
    log.warn(
      { parameters: ignored.map(([name]) => name) },
      'These parameters of the database URL are not supported, and have no effect.',
    );
  }

  let pairs = query.split('&').filter((pair) => pair !== '');
  if (given.get('sslrootcert') === 'system')
    pairs = [...pairs.filter((pair) => !/^ssl(mode|rootcert)=/.test(pair)), 'sslmode=verify-full'];
  if (given.get('uselibpqcompat') !== 'true')
    pairs = pairs.map((pair) => pair.replace(/^sslmode=(prefer|require|verify-ca)$/, 'sslmode=verify-full'));
  return pairs.length > 0 ? `${address}?${pairs.join('&')}` : address;
}
