import { readFileSync } from 'node:fs';
import { makeCertificates } from './certificates.js';
import { tempFolder } from './folders.js';
import { query, startPostgres } from './postgres.js';

/** A server with a private certificate for localhost. Its user `app` needs TLS, and the password `hunter/#2`. */
export async function serverWithTls(t) {
  const { ca, cert, key } = makeCertificates(tempFolder(t), ['localhost']);
  const server = await startPostgres({
    files: {
      'server.crt': readFileSync(cert),
      'server.key': readFileSync(key),
      'postgresql.auto.conf': 'ssl = on',
      'pg_hba.conf': ['host all postgres all trust', 'hostssl all app all scram-sha-256'].join('\n'),
    },
  });
  t.teardown(() => server.stop());
  await query(server.url, "create role app superuser login password 'hunter/#2'");
  return { server, ca };
}
