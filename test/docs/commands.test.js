// The manual's shell samples, and the files and the output that it shows.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { configFromEnv } from '../../dist/index.js';
import { deployment, environment, whenListening } from '../support/command.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { read, runShell, sampleWith } from '../support/manual.js';
import { launchGroup } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';
import { askFeed, startService } from '../support/verifiers.js';

async function withService(t) {
  const { folder, serve } = deployment(t);
  const save = (name, text) => writeFileSync(join(folder, name), text);
  return { ...(await serve()), serve, save, shell: (script) => runShell(t, script, { cwd: folder }) };
}

onlyWithAll(test)(
  '`npm start`, the session with curl and `npm run revoke` do what the manual says',
  async (t) => {
    const [start, , everything] = sampleWith('README.md', 'npm start').trim().split('\n');
    t.true(read('.ci/run').includes(everything.replace(/ *#.*/, '')));
    const options = { cwd: ROOT, env: environment({ dataDir: tempFolder(t), port: 0 }) };
    const { url } = await whenListening(launchGroup(t, 'bash', ['-c', start], options));
    const stdout = await runShell(
      t,
      sampleWith('docs/api.md', 'curl').replace('http://127.0.0.1:3000', url),
      options,
    );

    const expected = [/"name":"walker"/, /^ReToken: eyJ/, /"token_revoked"/];
    const lines = stdout.trim().split('\n');
    t.is(lines.length, expected.length, stdout);
    for (const [index, pattern] of expected.entries()) t.regex(lines[index], pattern);
    const revoked = await runShell(t, 'npm run --silent revoke -- --user walker --json', options);
    t.deepEqual(JSON.parse(revoked), { revoked: 0 });
  },
);

onlyWithAll(test)('a stolen token is revoked, and `inspect` then prints what the manual shows', async (t) => {
  const { api, save, shell } = await withService(t);
  const { access_token: token } = await api.register();
  save('token.txt', `${token}\n`);
  t.regex(
    await shell(sampleWith('docs/operations.md', 'retoken inspect')),
    /accepted[^]*Revoked 1[^]*leaked/,
  );
  t.is((await api.me(token)).error, 'token_revoked');

  const general = (text) =>
    text
      .replace(/\d{4}-[\d-]+T[\d:.]+Z/g, 'TIME')
      .replace(/(Session +|key )[\w-]+/g, '$1ID')
      .replace(/command \(.*\)/, 'command (USER)');
  const [shown] = (await shell('retoken inspect < token.txt')).split(/^Header /m);
  t.is(general(shown), general(sampleWith('docs/operations.md', 'would be refused')));
});

onlyWithAll(test)('accounts are imported from one file, and revoked from another', async (t) => {
  const { api, save, shell } = await withService(t);
  save('users.csv', sampleWith('docs/importing-accounts.md', 'username,password'));
  await shell(sampleWith('docs/importing-accounts.md', 'users import'));
  const { access_token: token } = await api.login('demo', 'choose-a-password');
  t.deepEqual((await api.me(token)).body.roles, ['support', 'billing']);

  save('leaked.csv', 'email\ndemo\n');
  await shell(sampleWith('docs/operations.md', 'leaked.csv'));
  t.is((await api.me(token)).error, 'token_revoked');
});

onlyWithAll(test)('a restored backup has the accounts, and no session', async (t) => {
  const { api, kill, serve, shell } = await withService(t);
  const pair = await api.register();
  await shell(sampleWith('docs/operations.md', 'retoken backup'));
  await kill('SIGTERM');
  await shell(sampleWith('docs/operations.md', 'mv data'));

  const restored = (await serve()).api;
  t.is((await restored.refresh(pair.refresh_token)).error, 'invalid_grant');
  t.truthy((await restored.login()).access_token);
});

onlyWithAll(test)('the script logs in, stays signed in and logs out', async (t) => {
  const { api, url } = await withService(t);
  await api.register('demo', 'a-long-password');
  const env = { ...environment(), SERVICE_URL: url, SESSION_DIR: tempFolder(t) };
  t.is(
    await runShell(t, sampleWith('docs/recipes/script-as-a-client.md', 'echo'), { cwd: ROOT, env }),
    'Signed in as "demo".\nSigned in as "demo".\nSigned out.\n',
  );
});

test('the settings for several machines are taken', (t) => {
  const [envFile, secretFile] = ['.env', 'secret'].map((name) => join(tempFolder(t), name));
  writeFileSync(secretFile, 'a secret of more than thirty-two characters');
  writeFileSync(
    envFile,
    sampleWith('docs/deploy.md', 'RETOKEN_HOST').replace('/run/secrets/retoken', secretFile),
  );
  t.like(configFromEnv({}, { envFile, onWarning: t.fail }), { secretFile, trustProxy: '1' });
});

test("the feed takes the manual's request", async (t) => {
  const { api } = await startService(t);
  const request = JSON.parse(sampleWith('docs/feed.md', '"position"'));
  t.like(await askFeed(api, '', request), { status: 200, body: { nonce: request.nonce } });
});
