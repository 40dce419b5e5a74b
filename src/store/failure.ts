import { isError, messageOf, Outage, RetokenError, systemCodeOf } from '../base/errors.js';

/** From PostgreSQL or Pgpool-II, and from PgBouncer. */
const NO_ROOM = /^53300 |^08P01 no more connections allowed/;

/** Each pattern is tried on the error's code, a space and its message. */
const CAUSES: [sign: RegExp, cause: string][] = [
  [/^SQLITE_(BUSY|LOCKED)|^55P03 /, 'is locked by another process'],
  [/^SQLITE_FULL|^53100 /, 'cannot be written: the disk is full'],
  [/^SQLITE_(CORRUPT|NOTADB)|^XX00[12] /, 'is damaged; restore a backup'],
  [/^SQLITE_READONLY|^25006 /, 'is read-only'],
  [/^SQLITE_CANTOPEN/, 'file cannot be opened; check its permissions'],
  [/^SQLITE_IOERR/, 'met a disk error; check that the disk is not full'],
  [
    /^ERR_TLS_CERT_ALTNAME_INVALID /,
    'has a certificate for another name. Use that name in the URL; or, to check only who signed it, ' +
      'add sslmode=verify-ca&uselibpqcompat=true&sslrootcert=FILE',
  ],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID) /, 'has a certificate that is out of date'],
  [
    /^(\w*SELF_SIGNED_CERT\w*|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)\w*) /,
    "has a certificate that is not trusted. Add sslrootcert=FILE to the URL, with its authority's certificate; " +
      'or, to encrypt without checking, sslmode=no-verify',
  ],
  [
    /^ The server does not support SSL/,
    'offers no TLS. To connect without it, add sslmode=disable to the URL',
  ],
  [
    /^(28000|08P01) .*(no encryption|SSL off|SSL required)/,
    'refused this client. If it wants TLS, add sslmode=verify-full to the URL',
  ],
  [/^E[A-Z]+ E[A-Z]+: .*, (open|read)\b/, 'URL names a file that cannot be read'],
  [/^ SASL: .*password must be/, 'wants a password. Put it in the URL'],
  [
    /^08P01 unsupported startup parameter/,
    'pooler refuses a parameter. Take it out of the URL, and set it with ALTER ROLE',
  ],
  [/^08P01 .*statement pooling/, 'pooler is in statement mode. Set its pool_mode to transaction'],
  [/^28|^08P01 .*authentication failed/, 'refused the user name or password'],
  [/^3D000 /, 'does not exist; create it'],
  [
    /^3F000 /,
    'user has no schema to work in. Create one, or grant USAGE and CREATE on one in its search_path',
  ],
  [/^42501 .*must be owner/, 'user does not own the tables. Run "retoken migrate" as their owner'],
  [
    /^42501 .*for schema/,
    'user lacks a permission. Grant CREATE on the schema, or run "retoken migrate" as its owner',
  ],
  [/^42501 /, 'user lacks a permission'],
  [NO_ROOM, 'has no room for another connection'],
  [/^57014 |^ Rolled back|^ Knex: Timeout/, 'did not answer in time'],
  [/^(40001|40P01) /, 'gave up a transaction for the sake of another'],
  [/^53/, 'is out of memory, or of another resource'],
  [/^(E(?!RR_)[A-Z_]+|ERR_SOCKET_\w+|08\w{3}|57P0\d) /, 'cannot be reached'],
  [
    /^ (Connection terminated|Client has encountered a connection error|Client was closed)/,
    'cannot be reached',
  ],
  [/^ (aborted|Unable to acquire a connection|The database connection is not open)/, 'has been closed'],
  [/^ERR_(SSL|TLS)_/, 'could not agree on TLS'],
  [/^(SQLITE_|[\dA-Z]{5} )/, 'refused a statement'],
];

/** Turns a driver's error into an outage. Refusals and programming errors pass unchanged. */
export function asOutage(error: unknown): Error {
  if (error instanceof RetokenError || error instanceof TypeError) return error;
  const signs = signsOf(error);
  const cause = CAUSES.find(([sign]) => sign.test(signs))?.[1];
  // The error's own words may quote a row, so only its class is shown. The log has the rest.
  const kind = isError(error) ? error.name : 'error';
  const message = cause
    ? `The database ${cause}.`
    : `Retoken met an unexpected ${kind} while using the database.`;
  return new Outage(message, { cause: error });
}

export function isOutOfConnections(error: unknown): boolean {
  return NO_ROOM.test(signsOf(error));
}

function signsOf(error: unknown): string {
  return `${systemCodeOf(error)} ${messageOf(error)}`;
}

export function notPrimary(): Outage {
  return new Outage('The database is a standby, or is set to read-only. Retoken needs the primary.');
}
