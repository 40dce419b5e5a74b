import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { configFromEnv, createRetoken } from 'retoken';
import { formatDuration, parseDuration } from '../../dist/config/duration.js';
import { envNameOf, SETTING_NAMES } from '../../dist/config/schema.js';
import { parseSettings } from '../../dist/config/settings.js';
import { tempFolder } from '../support/folders.js';

const SECRET = 's'.repeat(32);
const fromEnv = (env, options) => parseSettings(configFromEnv(env, options));

test('a duration is seconds, or has a unit', (t) => {
  const lengths = {
    120: 120_000,
    '500ms': 500,
    '90s': 90_000,
    '20m': 1_200_000,
    '1.5h': 5_400_000,
    '14d': 1_209_600_000,
  };
  for (const [text, length] of Object.entries(lengths)) t.is(fromEnv({ RETOKEN_GRACE: text }).grace, length);
  t.is(fromEnv({ RETOKEN_ACCESS_TTL: '120' }).accessTtl, 120_000);
  t.like(parseSettings({ accessTtl: 120 }), { accessTtl: 120_000, renewWithin: 60_000 });
  for (const text of [
    '-1',
    '1e3',
    '1M',
    '1w',
    '1h30m',
    'm',
    '0x10',
    '99999999999d',
    NaN,
    Infinity,
    null,
    [5],
  ])
    t.is(parseDuration(text), undefined);
});

test('any text is either no duration, or one that reads back the same', (t) => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.stringMatching(/^-?\d{0,20}(\.\d{0,4})? ?[a-z]{0,2}$/),
  );
  const holds = (given) => {
    const length = parseDuration(given);
    return (
      length === undefined ||
      (Number.isSafeInteger(length) && length >= 0 && parseDuration(formatDuration(length)) === length)
    );
  };
  t.notThrows(() => fc.assert(fc.property(text, holds), { seed: 1, numRuns: 3000 }));
});

for (const [env, message] of [
  [{ RETOKEN_ACCESS_TTL: 'soon' }, /^RETOKEN_ACCESS_TTL must be a duration.*not "soon"/],
  [{ RETOKEN_ACCESS_TTL: '0' }, /^RETOKEN_ACCESS_TTL .*at least 1s/],
  [
    { RETOKEN_RENEW_WITHIN: '20m' },
    /^RETOKEN_RENEW_WITHIN \(20m\) must be shorter than RETOKEN_ACCESS_TTL \(20m\)/,
  ],
  [{ RETOKEN_CLOCK_SKEW: '6m' }, /^RETOKEN_CLOCK_SKEW .*at most 5m/],
  [{ RETOKEN_PORT: '65536' }, /^RETOKEN_PORT must be a whole number/],
  [{ RETOKEN_MAX_SESSIONS: '0' }, /^RETOKEN_MAX_SESSIONS /],
  [{ RETOKEN_SECRET: '' }, /^RETOKEN_SECRET must be 32 characters or more/],
  [{ RETOKEN_SECRET: ' '.repeat(40) }, /^RETOKEN_SECRET must be/],
  [{ RETOKEN_SIGNING_KEY: 'k'.repeat(31) }, /^RETOKEN_SIGNING_KEY must be 32 bytes or more \(.*\)\.$/],
  [
    { RETOKEN_SECRET: SECRET, RETOKEN_SECRET_FILE: 'file' },
    /RETOKEN_SECRET or RETOKEN_SECRET_FILE, not both/,
  ],
  [
    { RETOKEN_SERVICE_KEY_FILE: 'no-such-file' },
    /^RETOKEN_SERVICE_KEY_FILE: Cannot read no-such-file: it does not exist/,
  ],
  [
    { RETOKEN_SERVICE_KEY: SECRET, RETOKEN_READ_KEY: SECRET },
    /RETOKEN_SERVICE_KEY and RETOKEN_READ_KEY must differ/,
  ],
  [
    { RETOKEN_DATABASE_URL: 'mysql://user:hunter2@localhost' },
    'RETOKEN_DATABASE_URL must be a URL that starts with postgres:// and names one host, which should follow ' +
      'the primary. In its password, write / ? # % as %2F %3F %23 %25.',
  ],
  [
    { RETOKEN_DATABASE_URL: 'postgres://localhost/db' },
    /^RETOKEN_SECRET is required with RETOKEN_DATABASE_URL/,
  ],
  [
    { RETOKEN_DATABASE_URL: 'postgres://localhost/db', RETOKEN_SECRET: SECRET },
    /^RETOKEN_ISSUER is required/,
  ],
  [{ RETOKEN_CORS_ORIGINS: '*' }, /^RETOKEN_CORS_ORIGINS /],
  [{ RETOKEN_CORS_ORIGINS: 'https://example.com/app' }, /^RETOKEN_CORS_ORIGINS /],
  [{ RETOKEN_REGISTRATION: 'yes' }, /^RETOKEN_REGISTRATION must be one of open, closed/],
  [{ RETOKEN_LOGIN_LIMIT: '10' }, /^RETOKEN_LOGIN_LIMIT /],
  [{ RETOKEN_TRUST_PROXY: 'true' }, /^RETOKEN_TRUST_PROXY must be a whole number/],
  [{ RETOKEN_HEADER: 'X Token' }, /^RETOKEN_HEADER must be a header name/],
]) {
  test(`${JSON.stringify(env)} is refused by name`, (t) => {
    t.throws(() => configFromEnv(env), { code: 'invalid_setting', message });
  });
}

test('any value of any setting is taken, or refused with a name', (t) => {
  const holds = (name, value) => {
    try {
      return Boolean(parseSettings({ [name]: value }));
    } catch (error) {
      return error.code === 'invalid_setting' && error.message.includes(name);
    }
  };
  const anyValue = fc.anything({ withBigInt: true, withNullPrototype: true });
  t.notThrows(() =>
    fc.assert(fc.property(fc.constantFrom(...SETTING_NAMES), anyValue, holds), { seed: 1, numRuns: 3000 }),
  );
});

test('a secret file gives the same secret however it was saved', (t) => {
  const file = join(tempFolder(t), 'secret');
  for (const content of [
    SECRET,
    `${SECRET}\n`,
    `${SECRET} \n  \n`,
    `\ufeff${SECRET}\r\n`,
    Buffer.from(`\ufeff${SECRET}\r\n`, 'utf16le'),
  ]) {
    writeFileSync(file, content);
    t.is(fromEnv({ RETOKEN_SECRET_FILE: file }).secret, SECRET);
  }
  writeFileSync(file, '\n');
  t.throws(() => configFromEnv({ RETOKEN_SECRET_FILE: file }), {
    message: /RETOKEN_SECRET_FILE must be 32 characters/,
  });
});

test('a secret file of raw bytes is refused rather than guessed at', (t) => {
  const file = join(tempFolder(t), 'key');
  writeFileSync(file, Buffer.alloc(40, 0xe9));
  t.throws(() => configFromEnv({ RETOKEN_SIGNING_KEY_FILE: file }), {
    message: /^RETOKEN_SIGNING_KEY_FILE: .*UTF-8/,
  });
});

test('a blank is unset, except for the scheme', (t) => {
  t.like(fromEnv({ RETOKEN_PORT: '', RETOKEN_SCHEME: '' }), { port: 3000, scheme: '' });
});

test('origins are taken as a browser sends them', (t) => {
  t.deepEqual(
    fromEnv({ RETOKEN_CORS_ORIGINS: 'https://App.example.com:443/, http://localhost:5173,' }).corsOrigins,
    ['https://app.example.com', 'http://localhost:5173'],
  );
});

test('an unknown name gets a warning with the nearest known one', (t) => {
  const warnings = [];
  configFromEnv(
    { RETOKEN_ACESS_TTL: '1m', PATH: '/bin' },
    { onWarning: (message) => warnings.push(message) },
  );
  t.deepEqual(warnings, [
    `RETOKEN_ACESS_TTL is not a setting and is ignored. Did you mean ${envNameOf('accessTtl')}?`,
  ]);
});

test.serial('the library reads no environment by itself, and refuses a mistyped option', async (t) => {
  process.env.RETOKEN_ACCESS_TTL = '5s';
  t.teardown(() => delete process.env.RETOKEN_ACCESS_TTL);
  const dataDir = tempFolder(t);
  for (const [options, life] of [
    [{ dataDir }, 1200],
    [{ ...configFromEnv(), dataDir }, 5],
  ]) {
    const auth = await createRetoken(options);
    t.is((await auth.issue({ subject: 'user-1' })).expires_in, life);
    await auth.close();
  }
  await t.throwsAsync(createRetoken({ dataDir, accessTTL: 5 }), {
    message: /"accessTTL".*Did you mean accessTtl/,
  });
});
