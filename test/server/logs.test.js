import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { SERVICE_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { ROOT } from '../support/folders.js';
import { PASSWORD } from '../support/http.js';
import { launch } from '../support/programs.js';
import { READ_KEY } from '../support/service-app.js';

const KEYS = { serviceKey: SERVICE_KEY, readKey: READ_KEY };
const RAW_CONTROL = /(?!\n)[\p{Cc}\u2028\u202e]/u;

const linesOf = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));

test('the log has one JSON line for each event, and none for a check or a refresh', async (t) => {
  const { api, kill } = await deployment(t, { reuseWindow: 0 }).serve();
  const pair = await api.register();
  await api.me(pair.access_token);
  await api.refresh(pair.refresh_token);
  await api.refresh(pair.refresh_token);

  const lines = linesOf((await kill('SIGTERM')).stderr);
  t.deepEqual(
    lines.map(({ level, msg }) => `${level} ${msg}`),
    ['info account_created', 'info login', 'warn theft_detected', 'info session_ended'],
  );
  t.like(lines[1], { username: 'demo', session_id: pair.session_id, actor: 'user', ip: '127.0.0.1' });
  t.regex(lines[1].time, /^\d{4}-\d\d-\d\dT[\d:.]+Z$/);
});

test('no log, event, metric or error holds a token, password or secret', async (t) => {
  const { folder, serve } = deployment(t, { ...KEYS, logLevel: 'trace' });
  const { api, kill } = await serve();
  const { access_token, refresh_token } = await api.register();
  const master = readFileSync(join(folder, 'data/secret'), 'utf8').trim();
  const secrets = [access_token, refresh_token, SERVICE_KEY, READ_KEY, master];
  const admin = { token: SERVICE_KEY };
  const headers = { 'Content-Type': 'application/json' };

  const answers = [];
  for (const secret of [...secrets, PASSWORD]) {
    answers.push(
      await api.post('/auth/login', { username: secret, password: secret }),
      await api.post('/auth/login', { username: 'demo', password: `${secret}!` }),
      await api.post('/auth/register', { username: 'demo', password: secret }),
      await api.send('POST', '/auth/login', { body: `{"password": ${secret}}`, headers }),
      await api.post('/auth/invalidate', { scope: secret }),
      await api.post('/oauth/token', { grant_type: secret }),
      await api.post('/oauth/introspect', { token: secret, client_secret: `${secret}!` }),
      await api.refresh(`${secret}!`),
      await api.me(`${secret}!`),
      await api.get(`/${secret}?access_token=${secret}`),
      await api.send('DELETE', `/admin/users/${encodeURIComponent(secret)}`, admin),
      await api.send('GET', `/admin/events?after=${secret}!`, admin),
    );
  }
  for (const secret of secrets) answers.push(await api.post('/admin/revoke', { [secret]: '' }, admin));
  t.true(answers.every(({ status }) => status >= 400 && status < 500));

  await api.post('/admin/revoke', { token: refresh_token }, admin);
  for (const path of ['/admin/events', '/admin/users', '/metrics'])
    answers.push(await api.get(path, SERVICE_KEY));
  const { stdout, stderr } = await kill('SIGTERM');
  t.like(
    linesOf(stderr).find(({ method }) => method === 'DELETE'),
    { level: 'debug', msg: 'request', route: '/admin/users/:id' },
  );

  const said = JSON.stringify(answers.map(({ body, headers }) => [body, [...headers]])) + stdout + stderr;
  for (const secret of [...secrets, PASSWORD, '$argon2'])
    for (const part of [secret.slice(-20), secret.slice(0, 45)]) t.false(said.includes(part), part);
});

test('control characters are refused in a name, and spelt out in a user agent', async (t) => {
  const { api, kill } = await deployment(t, KEYS).serve();
  const admin = { token: SERVICE_KEY };
  for (const text of ['a\r\nX-Auth-Roles: root', 'a\u001b[2J', 'a\u009b2J', 'a\u202eb', 'a\0b', 'a\ud800']) {
    for (const [path, json, field] of [
      ['/auth/register', { username: text, password: PASSWORD }, 'username'],
      ['/admin/users', { username: 'demo', password: PASSWORD, roles: [text] }, 'roles[0]'],
      ['/admin/sessions', { subject: text }, 'subject'],
      ['/admin/sessions', { subject: 'user-1', name: text }, 'name'],
      ['/admin/revoke', { user: 'demo', reason: text }, 'reason'],
    ])
      t.is(
        (await api.post(path, json, admin)).body.error_description,
        `${field} must not hold control characters.`,
      );
    t.notRegex((await api.post('/admin/revoke', { [text]: 1 }, admin)).body.error_description, RAW_CONTROL);
  }

  await api.post(
    '/admin/sessions',
    { subject: 'user-1' },
    { ...admin, headers: { 'User-Agent': 'a\t\x9b2J' } },
  );
  t.is((await api.get('/admin/sessions', SERVICE_KEY)).body.items[0].user_agent, 'a\\u0009\\u009b2J');
  const { stderr } = await kill('SIGTERM');
  t.is(linesOf(stderr).at(-1).user_agent, 'a\\u0009\\u009b2J');
  t.notRegex(stderr, RAW_CONTROL);
});

test('the service goes on when whatever reads its log goes away', async (t) => {
  const { api, child } = await deployment(t).serve();
  child.stderr.destroy();
  await api.register();
  t.is((await api.me((await api.login()).access_token)).status, 200);
});

async function logged(isTTY) {
  const input = String.raw`
    import { createLog } from './dist/base/log.js';
    process.stderr.isTTY = ${isTTY};
    const log = createLog('info');
    const error = Object.assign(new Error('failed', { cause: new Error('why') }), { body: 'a password' });
    log.debug({}, 'hidden');
    log.warn({ name: 'a\u001b[2J\u009b\n\u202eb', reason: null, error }, 'one\nline');`;
  return (await launch(process.execPath, ['--input-type=module'], { cwd: ROOT, input }).exited).stderr;
}

test('on a terminal a line is plain text, and nothing in it can drive the terminal', async (t) => {
  t.is(
    (await logged(true)).replace(/^\d\d:\d\d:\d\d /, ''),
    'WARN  one\\u000aline name="a\\u001b[2J\\u009b\\n\\u202eb" error="failed (why)"\n',
  );
});

test('elsewhere the same line is JSON, with only the messages of an error', async (t) => {
  const text = await logged(false);
  t.notRegex(text, RAW_CONTROL);
  t.like(JSON.parse(text), { level: 'warn', name: 'a\u001b[2J\u009b\n\u202eb', error: 'failed (why)' });
});
