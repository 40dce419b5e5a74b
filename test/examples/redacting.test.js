import ava from 'ava';
import { environment, whenListening } from '../support/command.js';
import { runExample } from '../support/examples.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { PASSWORD } from '../support/http.js';
import { read } from '../support/manual.js';
import { launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';
import { eventually } from '../support/waiting.js';

const test = onlyWithAll(ava);

/** Logs in with a body and with a cookie, and gives the names of the secrets that the app has then printed. */
async function leaksOf({ api, output }) {
  const first = await api.register();
  await api.refresh(first.refresh_token);
  const headers = { 'Retoken-Storage': 'cookie' };
  const login = await api.post('/auth/login', { username: 'demo', password: PASSWORD }, { headers });
  const [cookie] = login.headers.get('Set-Cookie').split(';');
  const token = login.body.access_token;
  const { renewal } = await api.post('/auth/reauthenticate', { password: PASSWORD }, { token });
  await api.get('/orders', renewal, { headers: { cookie } });

  const lines = () => output.stdout.split('\n');
  const hasLine = (...parts) => lines().some((line) => parts.every((part) => line.includes(part)));
  await eventually(
    'pino-http and Sentry have told of the last request',
    () =>
      hasLine('request completed', '/orders') &&
      hasLine('"exception"', 'The stock is unknown.') &&
      ['/auth/register', '/auth/refresh', '/orders'].every((path) => hasLine('"sentry.op"', path)),
  );
  const secrets = {
    password: PASSWORD,
    refreshToken: first.refresh_token,
    cookie: cookie.split('=')[1],
    token,
    renewal,
  };
  return Object.keys(secrets).filter((name) => (output.stdout + output.stderr).includes(secrets[name]));
}

test('examples/redacting.js gives pino-http and Sentry no password and no token', async (t) => {
  t.deepEqual(await leaksOf(await runExample(t, 'redacting.js')), []);
});

test('without its two options, they get every one', async (t) => {
  const code = read('examples/redacting.js').replace(/^ +(dataCollection: .*|redact: [^]*?\],)$/gm, '');
  const running = launch(process.execPath, ['--input-type=module'], {
    input: code,
    cwd: ROOT,
    env: environment({ port: 0, dataDir: tempFolder(t) }),
  });
  t.teardown(() => running.kill());
  t.deepEqual(await leaksOf(await whenListening(running)), [
    'password',
    'refreshToken',
    'cookie',
    'token',
    'renewal',
  ]);
});
