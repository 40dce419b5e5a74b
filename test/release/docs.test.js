import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { definitionOf, envNameOf, SETTING_NAMES } from '../../dist/config/schema.js';
import { environment, whenListening } from '../support/command.js';
import { exampleWith } from '../support/examples.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { clientFor, freePort, PASSWORD } from '../support/http.js';
import { projectWithPackage } from '../support/installed.js';
import { launchGroup } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const blockWith = (text) => exampleWith('README.md', text);

test("the README's walk-through does what it says", async (t) => {
  const options = { cwd: ROOT, env: environment({ dataDir: tempFolder(t), port: 0 }) };
  const { url } = await whenListening(launchGroup(t, 'npm', ['start'], options));
  const script = blockWith('curl').replace('http://127.0.0.1:3000', url);
  const { code, stdout, stderr } = await launchGroup(t, 'bash', ['-e', '-c', script], options).exited;

  t.is(code, 0, stderr);
  const expected = [
    /"name":"walker"/,
    /^ReToken: eyJ/,
    /"token_revoked"/,
    /^Revoked 1 session/,
    /"token_revoked"/,
  ];
  const lines = stdout.trim().split('\n');
  t.is(lines.length, expected.length, stdout);
  for (const [index, pattern] of expected.entries()) t.regex(lines[index], pattern);
});

test("the README's app runs", async (t) => {
  const [cwd, port] = [projectWithPackage(t), await freePort()];
  const options = { cwd, env: environment() };
  writeFileSync(join(cwd, 'app.js'), blockWith('createRetoken').replace('3000', port));
  const add = ['node_modules/retoken/dist/cli/main.js', 'users', 'add', 'demo', '--password-stdin'];
  await launchGroup(t, process.execPath, add, { ...options, input: PASSWORD }).exited;
  launchGroup(t, process.execPath, ['app.js'], options);

  const api = clientFor(`http://127.0.0.1:${port}`);
  t.is((await eventually('the app listens', () => api.get('/orders').catch(() => false))).status, 401);
  const token = (await api.login()).access_token;
  t.is((await api.get('/orders', token)).status, 200);
  t.is((await api.send('DELETE', '/orders/1', { token })).status, 403);
});

test('the settings page agrees with the schema', (t) => {
  const rows = [...read('docs/settings.md').matchAll(/^\| `([A-Z_]+)`( †)? +\| (?:`(.+?)`)?/gm)];
  t.deepEqual(
    Object.fromEntries(
      rows.map(([, name, dagger, standard]) => [`RETOKEN_${name}`, [standard, Boolean(dagger)]]),
    ),
    Object.fromEntries(
      SETTING_NAMES.map((name) => [
        envNameOf(name),
        [definitionOf(name).default, Boolean(definitionOf(name).secret)],
      ]),
    ),
  );
});

test('every link between the pages leads somewhere', (t) => {
  const pages = ['.', 'docs']
    .flatMap((folder) => readdirSync(join(ROOT, folder)).map((name) => join(folder, name)))
    .filter((path) => path.endsWith('.md'));
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of pages) {
    for (const [link, path, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = path ? join(dirname(page), path) : page;
      t.true(
        existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor)),
        `${page} has ${link}`,
      );
    }
  }
});
