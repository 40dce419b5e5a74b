import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { configFromEnv } from 'retoken';
import { tempFolder } from '../support/folders.js';

function portVariables(name, ip, protocol) {
  const url = `${protocol}://${ip.includes(':') ? `[${ip}]` : ip}:6379`;
  const port = `${name}_PORT_6379_${protocol.toUpperCase()}`;
  return {
    [`${name}_PORT`]: url,
    [port]: url,
    [`${port}_PROTO`]: protocol,
    [`${port}_PORT`]: '6379',
    [`${port}_ADDR`]: ip,
  };
}

/** What Kubernetes gives every pod for a Service in its namespace. */
const service = (name, ip = '10.96.0.7', protocol = 'tcp') => ({
  ...portVariables(name, ip, protocol),
  [`${name}_SERVICE_HOST`]: ip,
  [`${name}_SERVICE_PORT`]: '6379',
  [`${name}_SERVICE_PORT_HTTP_ALT`]: '6379',
});

function read(env, envFile) {
  const warnings = [];
  const options = configFromEnv(env, { envFile, onWarning: (message) => warnings.push(message) });
  return { options, warned: warnings.map((message) => message.split(' ')[0]) };
}

test('the variables that Kubernetes sets for a Service are ignored, with no warning', (t) => {
  for (const name of ['RETOKEN', 'RETOKEN_DB', 'RETOKEN_REDIS', 'RETOKEN_SERVICE', 'RETOKEN_2_PORT']) {
    for (const ip of ['10.96.0.7', 'fd00:10:96::7'])
      for (const protocol of ['tcp', 'udp', 'sctp'])
        t.deepEqual(read(service(name, ip, protocol)), { options: {}, warned: [] }, name);
  }
});

test('the variables that Docker sets for a link are ignored, with no warning', (t) => {
  const env = {
    ...portVariables('RETOKEN', '172.17.0.2', 'tcp'),
    RETOKEN_PORT_7000_TCP_START: 'tcp://172.17.0.2:7000',
    RETOKEN_PORT_7000_TCP_PORT_END: '7005',
    RETOKEN_NAME: '/web/retoken',
    RETOKEN_ENV_RETOKEN_GRACE: '0',
    // A container that exposes no port.
    RETOKEN_JOB_NAME: '/web/retoken-job',
    RETOKEN_JOB_ENV_LANG: 'C',
  };
  t.deepEqual(read(env), { options: {}, warned: [] });
});

test('beside such variables, settings still count and typos still get a warning', (t) => {
  const serviceKey = 'k'.repeat(32);
  const typos = { RETOKEN_PROT: '1', RETOKEN_SERVICE_KYE: 'x', RETOKEN_REDIS_PORT: '6379' };
  const env = { ...service('RETOKEN'), ...service('RETOKEN_SERVICE'), ...typos };
  t.deepEqual(read({ ...env, RETOKEN_PORT: '8080', RETOKEN_SERVICE_KEY: serviceKey }), {
    options: { port: '8080', serviceKey },
    warned: Object.keys(typos),
  });
});

test('a name like theirs gets a warning where nothing is linked, and a bad port stops the start', (t) => {
  const env = { RETOKEN_SERVICE_PORT: '8080', RETOKEN_NAME: 'auth', RETOKEN_ENV_FILE: '.env' };
  t.deepEqual(read(env).warned, Object.keys(env));
  for (const port of ['http://10.96.0.7:80', 'tcp://8080'])
    t.throws(() => read({ RETOKEN_PORT: port }), { code: 'invalid_setting', message: /RETOKEN_PORT/ });
});

test('a port in the .env file wins over the one that Kubernetes sets', (t) => {
  const envFile = join(tempFolder(t), '.env');
  writeFileSync(envFile, 'RETOKEN_PORT=8080');
  t.deepEqual(read(service('RETOKEN'), envFile), { options: { port: '8080' }, warned: [] });
});
