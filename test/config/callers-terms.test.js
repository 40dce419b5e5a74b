import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createVerifier } from 'retoken/verifier';
import { SERVICE_KEY, startApp, VERIFIER_KEY } from '../support/app.js';
import { deployment, environment } from '../support/command.js';
import { firstComplaint } from '../support/complaints.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';

const KEYS = { serviceKey: SERVICE_KEY, readKey: 'r'.repeat(32), verifierKey: VERIFIER_KEY };
const [OLD, NEW] = ['o'.repeat(32), 'n'.repeat(32)];
const VARIABLE = /[A-Z]+_[A-Z]+/;
const OPTION = /\b[a-z]+[A-Z][a-z]+\b/;

/** Each is a request, and what its refusal says to the library's user and to the command's. */
const REFUSALS = [
  [
    (api) => api.post('/auth/register', { username: 'demo', password: 'choose-a-password' }),
    /Set registration: 'open', or call auth\.users\.create\(\)/,
    /Set RETOKEN_REGISTRATION=open, or run "retoken users add"/,
  ],
  [(api) => api.get('/admin/users', 'wrong'), /\(serviceKey\)/, /\(RETOKEN_SERVICE_KEY\)/],
  [(api) => api.post('/oauth/introspect', { token: 'x' }), /\(readKey\)/, /\(RETOKEN_READ_KEY\)/],
  [(api) => api.post('/auth/feed', {}, { token: 'wrong' }), /Only verifierKey/, /Only RETOKEN_VERIFIER_KEY/],
  [
    (api) => api.post('/admin/sessions', { subject: 'a', session_ttl: '91d' }, { token: SERVICE_KEY }),
    /setting sessionTtl/,
    /setting RETOKEN_SESSION_TTL/,
  ],
];

/** Runs an app with the library in a process of its own, and resolves to what it wrote to standard error. */
async function libraryOutput(options, then = '') {
  const input = `
    import Koa from 'koa';
    import { createRetoken } from 'retoken';
    const auth = await createRetoken(${JSON.stringify(options)}).catch((error) => console.error(error.message));
    ${then}
    await auth?.close();`;
  const how = { cwd: ROOT, input, env: environment() };
  return (await launch(process.execPath, ['--input-type=module'], how).exited).stderr;
}

test("the library's refusals name options, and the service's name variables", async (t) => {
  const settings = { ...KEYS, registration: 'closed' };
  const [library, service] = [await startApp(t, settings), await deployment(t, settings).serve()];
  for (const [ask, option, variable] of REFUSALS) {
    const said = async ({ api }) => (await ask(api)).body.error_description;
    t.regex(await said(library), option);
    t.notRegex(await said(library), VARIABLE);
    t.regex(await said(service), variable);
    t.notRegex(await said(service), OPTION);
  }
});

onlyWithAll(test)('the warning about an untrusted proxy names the option, or the variable', async (t) => {
  const request = {
    method: 'POST',
    headers: { 'X-Forwarded-For': '192.0.2.1', 'Content-Type': 'application/json' },
    body: JSON.stringify({ username: 'demo', password: 'choose-a-password' }),
  };
  const stderr = await libraryOutput(
    { dataDir: tempFolder(t) },
    `const server = new Koa().use(auth.routes()).listen(0, '127.0.0.1');
    await new Promise((resolve) => server.on('listening', resolve));
    await fetch('http://127.0.0.1:' + server.address().port + '/auth/login', ${JSON.stringify(request)});
    server.close().closeAllConnections();`,
  );
  t.regex(stderr, /set trustProxy,/);

  const service = await deployment(t).serve();
  await fetch(`${service.url}/auth/login`, request);
  t.regex(await firstComplaint(service), /set RETOKEN_TRUST_PROXY,/);
});

onlyWithAll(test)('a store that cannot be opened is explained with options, or with variables', async (t) => {
  const { folder, run } = deployment(t);
  const [given, generated, file] = ['given', 'generated', 'file'].map((name) => join(folder, name));
  await run(['migrate'], { settings: { dataDir: given, secret: OLD } });
  await run(['migrate'], { settings: { dataDir: given, secret: NEW, previousSecret: OLD } });
  await run(['migrate'], { settings: { dataDir: generated } });
  rmSync(join(generated, 'secret'));
  writeFileSync(file, '');

  for (const [settings, option, variable] of [
    [{ dataDir: file }, /another with dataDir\./, /another with RETOKEN_DATA_DIR\./],
    [{ dataDir: generated }, /as the setting secret\./, /as the setting RETOKEN_SECRET\./],
    [{ dataDir: given, secret: OLD }, /as previousSecret\./, /as RETOKEN_PREVIOUS_SECRET\./],
    [
      { dataDir: given, secret: OLD, previousSecret: NEW },
      /of secret to that of previousSecret,/,
      /of RETOKEN_SECRET to that of RETOKEN_PREVIOUS_SECRET,/,
    ],
  ]) {
    t.regex(await libraryOutput(settings), option);
    t.regex((await run(['migrate'], { settings })).stderr, variable);
  }
});

test("the service's OpenAPI document gives each variable its whole name", async (t) => {
  const { api } = await deployment(t, KEYS).serve();
  const names = JSON.stringify((await api.get('/openapi.json')).body).match(/\b[A-Z]+(_[A-Z]+)+\b/g);
  t.true(names.includes('RETOKEN_SERVICE_KEY'));
  t.deepEqual(
    names.filter((name) => !name.startsWith('RETOKEN_')),
    [],
  );
});

onlyWithAll(test)(
  'a verifier with the wrong key is told its own option, by an app and by the service',
  async (t) => {
    for (const { api } of [await startApp(t, KEYS), await deployment(t, KEYS).serve()]) {
      await t.throwsAsync(createVerifier({ service: api.url, verifierKey: NEW, logLevel: 'silent' }), {
        message: /refuses the verifierKey\. It must be the same key/,
      });
    }
  },
);
