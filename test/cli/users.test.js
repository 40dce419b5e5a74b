import test from 'ava';
import { claimsOf, PASSWORD } from '../support/http.js';
import { appAndCommand, commandOn, testOnTerminal } from '../support/operator.js';
import { testEachStore } from '../support/stores.js';

const loginError = async (api, password) =>
  (await api.post('/auth/login', { username: 'demo', password })).error;

testEachStore('an account is added, changed, locked and deleted under a running app', async (t, store) => {
  const { api, run, json } = await appAndCommand(t, store);
  const add = (name) =>
    run(['users', 'add', name, '--role', 'a', '--role', 'b', '--password-stdin'], {
      input: ` ${PASSWORD} \r\n`,
    });
  t.is((await add('demo')).code, 0);
  t.like(await add('DEMO'), { code: 1, stderr: 'error: The username "DEMO" is taken. Choose another.\n' });
  const first = await api.login('demo', ` ${PASSWORD} `);
  t.deepEqual(claimsOf(first.access_token).roles, ['a', 'b']);

  await json('users', 'roles', 'demo', 'c');
  t.deepEqual((await api.me(first.access_token)).body.roles, ['c']);

  await run(['users', 'passwd', 'demo', '--password-stdin'], { input: PASSWORD });
  t.is((await api.me(first.access_token)).error, 'token_revoked');
  const second = await api.login();

  await json('users', 'lock', 'demo');
  t.is((await api.me(second.access_token)).error, 'token_revoked');
  t.is(await loginError(api, PASSWORD), 'account_locked');
  const [listed] = await json('users', 'list');
  t.deepEqual(Object.keys(listed), ['id', 'username', 'roles', 'claims', 'locked', 'created_at']);
  t.true(listed.locked);

  await json('users', 'unlock', listed.id);
  const third = await api.login();
  await json('users', 'delete', 'demo');
  t.is((await api.me(third.access_token)).error, 'token_revoked');
  t.like(await run(['users', 'lock', 'demo']), { code: 1, stderr: 'error: There is no user "demo".\n' });
});

test.serial("a username that is another account's id cannot divert a command", async (t) => {
  const { api, run, rows } = await appAndCommand(t);
  const { sub } = claimsOf((await api.register()).access_token);
  await api.register(sub);
  const { code, stderr } = await run(['users', 'delete', sub]);
  t.is(code, 1);
  t.regex(stderr, /ambiguous/);
  t.is((await rows('accounts')).length, 2);
});

testOnTerminal('a terminal asks for the password twice and never shows it', async (t) => {
  const { api, onTerminal } = await appAndCommand(t);
  const typed = await onTerminal(
    ['users', 'add', 'demo'],
    ['Password: ', 'sécret-wordx\x7f\r'],
    ['Again: ', 'sécret-word\r'],
  );
  t.is(typed.code, 0);
  t.regex(typed.screen, /^Password: \r+\nAgain: \r+\nAdded demo/);
  t.is(await loginError(api, 'sécret-word'), undefined);

  const pasted = await onTerminal(['users', 'passwd', 'demo'], ['Password: ', `${PASSWORD}\r${PASSWORD}\r`]);
  t.is(pasted.code, 0);
  t.is(await loginError(api, PASSWORD), undefined);
});

testOnTerminal('two different passwords, Ctrl-C and Ctrl-D add nobody', async (t) => {
  const { onTerminal, run } = commandOn(t);
  for (const keys of [`${PASSWORD}\ranother one\r`, 'half\x03', '\x04']) {
    const { code, screen } = await onTerminal(['users', 'add', 'demo'], ['Password: ', keys]);
    t.is(code, 1);
    t.regex(screen, /Nothing was changed/);
  }
  t.regex((await run(['users', 'list'])).stderr, /Found no store/);
});
