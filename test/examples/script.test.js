import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { startApp } from '../support/app.js';
import { noteRun } from '../support/examples.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { freePort, PASSWORD, times } from '../support/http.js';
import { launch } from '../support/programs.js';
import { newProofKey } from '../support/proofs.js';

const SIGNED_IN = { code: 0, stdout: 'Signed in as "demo".\n', stderr: '' };

async function loggedIn(t, { settings, env } = {}) {
  const started = await startApp(t, settings);
  await started.api.invalidate((await started.api.register()).access_token);
  const cwd = tempFolder(t);
  const run = (args = [], url = started.api.url) =>
    launch(process.execPath, [join(ROOT, 'examples/script.js'), ...args], {
      cwd,
      env: { SERVICE_URL: url, ...env },
      input: `${PASSWORD}\r\n`,
    }).exited;
  t.like(await run(['login', 'demo']), SIGNED_IN);
  noteRun(t, 'examples/script.js');
  return { ...started, run, folder: join(cwd, '.session') };
}

test('the script stays signed in between runs, also when several start at once', async (t) => {
  const { run, clock, rows, folder } = await loggedIn(t);
  for (const pause of ['15m', '50m', '2h', '3d']) {
    clock.advance(pause);
    for (const result of await times(3, () => run())) t.like(result, SIGNED_IN);
  }
  t.is(statSync(join(folder, 'retoken')).mode & 0o077, 0);

  t.like(await run(['logout']), { code: 0 });
  t.deepEqual([await rows('sessions'), readdirSync(folder)], [[], []]);
  for (const [args, message] of [
    [[], /^Nobody is signed in.*\n$/],
    [['logut'], /^Run this with.*\n$/],
  ]) {
    const { code, stderr } = await run(args);
    t.is(code, 1);
    t.regex(stderr, message);
  }
});

test('a logout that could not reach the service is delivered by the next run', async (t) => {
  const { run, rows } = await loggedIn(t);
  t.like(await run(['logout'], `http://127.0.0.1:${await freePort()}`), {
    code: 0,
    stdout: 'Signed out. The next run will tell the service.\n',
  });
  t.is((await rows('sessions')).length, 1);
  await run();
  t.deepEqual(await rows('sessions'), []);
});

test('with a key, its session is bound from one run to the next', async (t) => {
  const KEY_FILE = join(tempFolder(t), 'key.pem');
  writeFileSync(KEY_FILE, newProofKey('Ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }));
  const { run, clock, auth } = await loggedIn(t, { settings: { dpop: 'on' }, env: { KEY_FILE } });
  for (const pause of [0, '15m', '2h']) {
    clock.advance(pause);
    t.like(await run(), SIGNED_IN);
  }
  t.like((await auth.sessions()).items, [{ bound: true }]);
});
