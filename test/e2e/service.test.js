import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import test from 'ava';
import { deployment, environment, whenListening } from '../support/command.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { doMainJob, SHORT_LIFETIMES } from '../support/main-job.js';
import { launchGroup } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';
import { eventually } from '../support/waiting.js';

const npm = (t, args, settings, env) =>
  launchGroup(t, 'npm', ['run', '--silent', ...args], {
    cwd: ROOT,
    env: { ...environment(settings), ...env },
  });

test.serial('npm start and npm run revoke: log in, slide, refresh, revoke', async (t) => {
  const dataDir = tempFolder(t);
  await doMainJob(t, {
    serve: (settings) => whenListening(npm(t, ['start'], { dataDir, ...SHORT_LIFETIMES, ...settings })),
    revoke: (args) => npm(t, ['revoke', '--', ...args], { dataDir }).exited,
  });
});

test.serial('npm start keeps registration closed in production', async (t) => {
  const { api, output } = await whenListening(
    npm(t, ['start'], { dataDir: tempFolder(t), port: 0 }, { NODE_ENV: 'production' }),
  );
  t.is((await api.post('/auth/register', { username: 'demo', password: PASSWORD })).status, 403);
  t.is((await api.get('/')).status, 404);
  t.regex(output.stdout, /users add/);
});

test.serial('with no settings all goes into ./data, and the issuer outlasts a change of port', async (t) => {
  const { folder, run, serve } = deployment(t);
  await run(['users', 'add', 'demo', '--password-stdin'], { input: PASSWORD });
  const first = await serve();
  const { access_token } = await first.api.login();
  t.is(claimsOf(access_token).iss, first.url);
  t.true(existsSync(join(folder, 'data/secret')));

  const second = await serve();
  t.is((await second.api.me(access_token)).status, 200);
  t.is((await second.api.get('/readyz')).status, 200);
});

test.serial('SIGTERM lets a request under way finish, and then the process exits with 0', async (t) => {
  const { url, api, kill } = await deployment(t).serve();
  const headers = { 'Content-Type': 'application/json', Expect: '100-continue' };
  const underWay = request(`${url}/auth/register`, { method: 'POST', headers });
  await once(underWay, 'continue');

  const exited = kill('SIGTERM');
  await eventually('the port has closed', () =>
    api.get('/healthz').then(
      () => false,
      () => true,
    ),
  );
  const [response] = await once(
    underWay.end(JSON.stringify({ username: 'demo', password: PASSWORD })),
    'response',
  );
  t.is(response.resume().statusCode, 201);
  t.is((await exited).code, 0);
});

onlyWithAll(test.serial)('a busy port is named, and leaves no data folder behind', async (t) => {
  const { port } = new URL((await deployment(t).serve()).url);
  const { folder, run } = deployment(t, { port });
  const { code, stderr } = await run(['serve']);
  t.is(code, 1);
  t.regex(stderr, new RegExp(`^error: Cannot listen on 127.0.0.1:${port}: the port is already in use.*\n$`));
  t.false(existsSync(join(folder, 'data')));
});

onlyWithAll(test.serial)('a data folder that cannot be made is named', async (t) => {
  const { folder, run } = deployment(t, { port: 0 });
  writeFileSync(join(folder, 'file'), '');
  for (const dataDir of ['file', 'file/below', '/proc/retoken/data']) {
    const { code, stderr } = await run(['serve'], { settings: { dataDir } });
    t.is(code, 2);
    t.regex(
      stderr,
      new RegExp(`^error: Cannot write to the data folder \\S*${dataDir}: .*RETOKEN_DATA_DIR.*\n$`),
    );
  }
});

test.serial(
  'a bad setting stops the start with exit code 2, from the environment or from .env',
  async (t) => {
    const { folder, run } = deployment(t, { port: 0 });
    t.like(await run(['serve'], { settings: { grace: 'long' } }), { code: 2, stdout: '' });
    writeFileSync(join(folder, '.env'), 'RETOKEN_SECRET=short\n');
    const { code, stderr } = await run(['serve']);
    t.is(code, 2);
    t.regex(stderr, /^error: RETOKEN_SECRET must be 32 characters or more.*\n$/);
  },
);
