import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { configFromEnv } from '../../dist/config/env.js';
import { tempFolder } from '../support/folders.js';
import { savedForms } from '../support/operator.js';

function read(t, content, env = {}) {
  const envFile = join(tempFolder(t), '.env');
  writeFileSync(envFile, content);
  const warnings = [];
  return {
    options: configFromEnv(env, { envFile, onWarning: (message) => warnings.push(message) }),
    warnings,
  };
}

test('a .env file is the same in each layout and encoding', (t) => {
  for (const layout of [
    'RETOKEN_PORT=8080\nRETOKEN_AUDIENCE=café\n',
    'export RETOKEN_PORT="8080"\n\n  RETOKEN_AUDIENCE = \'café\' \n',
    '# RETOKEN_PORT=1\n; RETOKEN_PORT=2\nRETOKEN_PORT=8080 # the port\nRETOKEN_HOST= # unset\nRETOKEN_AUDIENCE="café" # x\n',
    'APP=a#b${C}\nKEY="two\nlines"\nRETOKEN_PORT: 8080\nRETOKEN_AUDIENCE=café\n',
  ]) {
    for (const [form, bytes] of savedForms(layout))
      t.deepEqual(read(t, bytes).options, { port: '8080', audience: 'café' }, `${form}: ${layout}`);
  }
});

test('single quotes keep a value as it is written', (t) => {
  t.deepEqual(read(t, "RETOKEN_DATA_DIR='C:\\new #1 ${X}'").options, { dataDir: 'C:\\new #1 ${X}' });
});

test('a line that would be skipped or misread stops the start, without showing its value', (t) => {
  const secret = 'a-secret-that-is-long-enough-0123456789';
  for (const [line, message] of [
    [`RETOKEN_SECRET ${secret}`, /write the setting as RETOKEN_SECRET=value/],
    [`set RETOKEN_SECRET=${secret}`, /write the setting as/],
    [`$env:RETOKEN_SECRET = "${secret}"`, /write the setting as/],
    [`RETOKEN_SECRET=${secret}#more`, /# would cut/],
    ['RETOKEN_AUDIENCE=#api', /# would cut/],
    [`RETOKEN_SECRET="${secret}`, /same straight quote/],
    [`RETOKEN_SECRET=“${secret}”`, /same straight quote/],
    [`RETOKEN_SECRET="${secret}";`, /same straight quote/],
    [`RETOKEN_SECRET=${secret}\${PEPPER}`, /not expanded/],
    ['RETOKEN_DATA_DIR="C:\\retoken"', /line break/],
  ]) {
    const error = t.throws(
      () => read(t, `RETOKEN_PORT=1\n${line}\n`),
      { code: 'invalid_setting', message },
      line,
    );
    t.regex(error.message, /\.env, line 2: /);
    t.false(error.message.includes(secret));
  }
});

test('a mistyped or repeated name gets a warning', (t) => {
  const { options, warnings } = read(t, 'RETOKEN_PORT=1\nRETOKEN_PORT=2\nretoken_host=x\n');
  t.deepEqual(options, { port: '2' });
  t.regex(warnings[0], /line 2: RETOKEN_PORT is set again/);
  t.regex(warnings[1], /Did you mean RETOKEN_HOST/);
});

test('the environment comes before the file', (t) => {
  const { options } = read(t, 'RETOKEN_PORT=1\nRETOKEN_GRACE=0', { RETOKEN_PORT: '2' });
  t.deepEqual(options, { port: '2', grace: '0' });
});
