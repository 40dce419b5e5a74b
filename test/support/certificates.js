import { execFileSync } from 'node:child_process';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { findProgram } from './programs.js';

/** The program, if this machine has one. */
export const OPENSSL = findProgram('openssl');

/**
 * Makes a private certificate authority in `folder`, and a server certificate from it for `names`, which are DNS names
 * or IP addresses. Gives the paths of `{ca, cert, key}`.
 */
export function makeCertificates(folder, names) {
  function make(name, options) {
    const [cert, key] = ['crt', 'key'].map((ending) => join(folder, `${name}.${ending}`));
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2'.split(' ');
    const naming = ['-subj', `/CN=Retoken test ${name}`, '-out', cert, '-keyout', key];
    execFileSync(OPENSSL, [...request, ...naming, ...options], { stdio: 'pipe' });
    return { cert, key };
  }

  const ca = make('ca', ['-addext', 'keyUsage=critical,keyCertSign']);
  const altNames = names.map((name) => `${isIP(name) ? 'IP' : 'DNS'}:${name}`).join(',');
  const server = make('server', [
    ...['-CA', ca.cert, '-CAkey', ca.key],
    ...['-addext', 'basicConstraints=critical,CA:FALSE', '-addext', `subjectAltName=${altNames}`],
  ]);
  return { ca: ca.cert, ...server };
}
