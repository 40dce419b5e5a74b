import test from 'ava';
import { OPENSSL } from '../support/certificates.js';
import { deployment } from '../support/command.js';
import { behindPgBouncer } from '../support/pgbouncer.js';
import { POSTGRES, startPostgres } from '../support/postgres.js';
import { serverWithTls } from '../support/postgres-tls.js';
import { testWith } from '../support/skipping.js';
import { HAS_POOLER, NEEDS_POOLER, pooledStore, postgresStore, SECRET } from '../support/stores.js';

const migrate = (t, databaseUrl, options) =>
  deployment(t, { databaseUrl, secret: SECRET, issuer: 'retoken' }).run(['migrate'], options);

/** Each case is a URL, and what the command says, or `true` if it works without a word. */
async function tryAll(t, cases) {
  for (const [url, expected, options] of cases) {
    const { code, stderr } = await migrate(t, url, options);
    if (expected === true) t.deepEqual([code, stderr], [0, ''], url);
    else t.regex(stderr, expected, url);
    t.notRegex(stderr, /hunter/, url);
  }
}

testWith(POSTGRES && OPENSSL, 'postgres and openssl on PATH')(
  'a URL for a server with a private certificate works, or the message gives a cure that does',
  async (t) => {
    const { server, ca } = await serverWithTls(t);
    const at = (host, rest = '') =>
      `postgres://app:hunter%2F%232@${host}:${new URL(server.url).port}/postgres${rest}`;

    await tryAll(t, [
      [at('localhost'), /add sslmode=verify-full/],
      ...['prefer', 'require', 'verify-ca', 'verify-full'].map((mode) => [
        at('localhost', `?sslmode=${mode}`),
        /^error: .*certificate that is not trusted.*sslrootcert=FILE.*sslmode=no-verify.*\n$/,
      ]),
      [at('localhost', `?sslmode=require&sslrootcert=${ca}`), true],
      [at('localhost', '?sslmode=no-verify&connect_timeout=10&gssencmode=disable'), true],
      [at('localhost', '?sslrootcert=system'), /not trusted/],
      [at('localhost', '?ssl=require'), /^error: .*not trusted.*\n$/],
      [at('localhost', '?ssl=maybe'), /ssl must be true or false/],
      [at('localhost', '?sslrootcert=system&sslmode=require&uselibpqcompat=true'), /not trusted/],
      [at('localhost', '?sslrootcert=system'), true, { env: { NODE_EXTRA_CA_CERTS: ca } }],
      [at('localhost', '?sslrootcert=missing.crt'), /file that cannot be read.*missing\.crt/],
      [at('127.0.0.1', `?sslmode=verify-ca&sslrootcert=${ca}`), /another name.*uselibpqcompat=true/],
      [at('127.0.0.1', `?sslmode=verify-ca&uselibpqcompat=true&sslrootcert=${ca}`), true],
      [
        at('localhost', `?sslrootcert=${ca}&channel_binding=require&sslcrl=list`),
        /"channel_binding","sslcrl".*no effect/,
      ],
      [at('localhost', `?sslrootcert=${ca}`).replace(/:hunter.*@/, '@'), /wants a password/],
      [at('localhost', `?sslrootcert=${ca}`).replace('%232', '3'), /refused the user name or password/],
    ]);
  },
);

testWith(POSTGRES, 'postgres on PATH')(
  'a server without TLS is never used in place of one with it',
  async (t) => {
    const server = await startPostgres();
    t.teardown(() => server.stop());
    const { port } = new URL(server.url);
    await tryAll(t, [
      [`${server.url}?sslmode=require`, /offers no TLS.*sslmode=disable/],
      [`${server.url}?sslmode=prefer`, /offers no TLS.*sslmode=disable/],
      [`${server.url}?sslmode=disable`, true],
      [`postgresql://postgres@/postgres?host=127.0.0.1&port=${port}`, true],
    ]);
  },
);

testWith(POSTGRES, 'postgres on PATH')('ssl=false connects without TLS', async (t) => {
  const { databaseUrl } = await postgresStore(t);
  await tryAll(
    t,
    ['false', 'FALSE', 'disable', '0'].map((value) => [`${databaseUrl}?ssl=${value}`, true]),
  );
});

testWith(HAS_POOLER, NEEDS_POOLER)('a parameter that the pooler refuses is named', async (t) => {
  const { databaseUrl } = await pooledStore(t);
  await tryAll(t, [
    [`${databaseUrl}?options=-c%20search_path%3Dauth`, /pooler refuses a parameter.*ALTER ROLE.*options/],
  ]);
});

testWith(HAS_POOLER, NEEDS_POOLER)('a pooler in statement mode is named, with its address', async (t) => {
  const { databaseUrl } = await postgresStore(t);
  await tryAll(t, [[databaseUrl, true]]);
  const pooled = await behindPgBouncer(t, databaseUrl, ['pool_mode = statement']);
  const { stderr } = await deployment(t, { databaseUrl: pooled, secret: SECRET, issuer: 'retoken' }).run([
    'serve',
  ]);
  t.regex(stderr, /^error: postgres:..127.*Set its pool_mode to transaction/);
});

test('a URL with several hosts, or with a bare # or / in its password, is refused by name', async (t) => {
  await tryAll(t, [
    ['postgres://app:hunter2@one.invalid:5432,two.invalid:5432/auth', /names one host/],
    ['postgres://app:hunter2@one.invalid,two.invalid/auth', /names one host/],
    ['postgres://app:hunter#2@127.0.0.1/auth', /%23/],
    ['postgres://app:12/hunter@127.0.0.1/auth', /%2F/],
  ]);
});
