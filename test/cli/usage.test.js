import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createProgram } from '../../dist/cli/run.js';
import { EVENT_TYPES } from '../../dist/store/tables/events.js';
import { environment } from '../support/command.js';
import { ROOT } from '../support/folders.js';
import { read } from '../support/manual.js';
import { PASSWORD } from '../support/http.js';
import { appAndCommand, commandOn } from '../support/operator.js';
import { launch } from '../support/programs.js';
import { testEachStore } from '../support/stores.js';

const everyCommand = (command) => [command, ...command.commands.flatMap(everyCommand)];
const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name());

/** Throws unless the command would take this line. Nothing is run. */
function parseOnly(line) {
  const program = createProgram();
  for (const command of everyCommand(program)) if (command.commands.length === 0) command.action(() => {});
  program.parse(
    line
      .replace(/ +[<|#].*/, '')
      .match(/"[^"]*"|\S+/g)
      .slice(1),
    { from: 'user' },
  );
}

test("each command's help has an example that it takes", (t) => {
  for (const command of everyCommand(createProgram())) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const example = /^Example:\n.*?(retoken .*)/m.exec(help)?.[1] ?? '';
    t.true(example.startsWith(pathOf(command)), pathOf(command));
    t.notThrows(() => parseOnly(example));
  }
});

test('the manual names each command, option and event type', (t) => {
  const manual = read('docs/operations.md') + read('docs/importing-accounts.md');
  for (const command of everyCommand(createProgram()).slice(1)) {
    const names = [pathOf(command).replace('retoken ', '`'), ...command.options.map(({ long }) => long)];
    for (const name of names) t.true(manual.includes(name), name);
  }
  for (const type of EVENT_TYPES) t.true(manual.includes(`\`${type}\``), type);
});

for (const [args, code, message, input] of [
  ['revok', 2, /unknown command 'revok'.*Did you mean revoke/],
  ['revoke --usr demo', 2, /unknown option '--usr'.*Did you mean --user/],
  ['revoke', 2, /exactly one of --user/],
  ['revoke --user demo --all --yes', 2, /exactly one of --user/],
  ['revoke --user a --user b', 2, /only once/],
  ['revoke --user a --column b', 2, /goes with --file/],
  ['revoke --file missing.txt', 1, /missing\.txt: it does not exist/],
  ['revoke --file -', 1, /lists no users/, '\n\n'],
  ['events --limit 0', 2, /--limit must be/],
  ['inspect', 2, /give a token/, 'Bearer \n'],
  ['inspect abc.def', 1, /not an access token or a refresh token/],
  ['users add demo', 2, /--password-stdin/],
  ['users add demo my-password', 2, /too many arguments/],
  ['users add demo --password-stdin', 2, /at least 8 characters/, 'short'],
  ['users add demo --password-stdin', 2, /more than one line/, `${PASSWORD}\n${PASSWORD}\n`],
  ['users add a\x1b[2J --password-stdin', 2, /control characters/, PASSWORD],
]) {
  test.serial(`retoken ${JSON.stringify(args)} exits ${code} with one line: ${message.source}`, async (t) => {
    const { run, store } = commandOn(t);
    const result = await run(args.split(' '), { input });
    t.like(result, { code, stdout: '' });
    t.regex(result.stderr, /^error: [ -~]+\n$/);
    t.regex(result.stderr, message);
    t.deepEqual(readdirSync(store.dataDir), []);
  });
}

testEachStore('commands that only read or revoke create no store, and migrate does', async (t, store) => {
  const { run, json } = commandOn(t, store);
  for (const args of [
    'sessions',
    'events',
    'users list',
    'revoke --all --yes',
    ...(store.dataDir ? ['backup b'] : []),
  ]) {
    const { code, stderr } = await run(args.split(' '));
    t.is(code, 1);
    t.true(stderr.startsWith(`error: Found no store at ${store.dataDir ?? 'postgres://'}`), stderr);
  }
  t.is((await json('migrate')).migrated[0], '0001_initial.js');
  t.deepEqual(await json('migrate'), { migrated: [] });
});

test.serial('users add creates the store that ./.env or --env-file names', async (t) => {
  // Node looks at --env-file too.
  const { runAlone: run, file, folder } = commandOn(t, {});
  file('.env', Buffer.from('\ufeffRETOKEN_DATA_DIR="first"\r\n', 'utf16le'));
  file('other.env', Buffer.from('\ufeffRETOKEN_LOG_LEVEL=warn\r\nRETOKEN_DATA_DIR=sécond\r\n'));
  file('old.env', Buffer.from('RETOKEN_DATA_DIR=thïrd\r\n', 'latin1'));
  for (const args of [[], ['--env-file', 'other.env'], ['--env-file=old.env']])
    t.is((await run(['users', 'add', 'demo', '--password-stdin', ...args], { input: PASSWORD })).code, 0);
  for (const name of ['first', 'sécond', 'thïrd'])
    t.true(readdirSync(join(folder, name)).includes('retoken.db'));
  t.is((await run(['sessions'], { settings: { accessTtl: 'soon' } })).code, 2);
});

test.serial('the revocation script is the revoke command', async (t) => {
  const { api, store, folder } = await appAndCommand(t);
  const pair = await api.register();
  const script = [join(ROOT, 'node_modules/tsx/dist/cli.mjs'), join(ROOT, 'scripts/revoke.ts')];
  const { exited } = launch(process.execPath, [...script, '--user', 'demo', '--json'], {
    cwd: folder,
    env: environment(store),
  });
  t.like(await exited, { code: 0, stdout: '{"revoked":1}\n' });
  t.is((await api.me(pair.access_token)).error, 'token_revoked');
});
