// The recipe's app as a production build with adapter-node. SvelteKit comes from the npm registry or a warm npm cache.
import { cpSync, existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { newProfile, test } from '../support/browsers.js';
import { environment, whenStarted } from '../support/command.js';
import { cookieIn } from '../support/cookies.js';
import { noteRun } from '../support/examples.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { clientFor, freePort, PASSWORD } from '../support/http.js';
import { projectWithPackage } from '../support/installed.js';
import { filesIn, runShell, sampleWith } from '../support/manual.js';
import { NEWEST_NODE } from '../support/newest-node.js';
import { outsideProject } from '../support/npm.js';
import { launchGroup } from '../support/programs.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const EXAMPLE = 'examples/sveltekit';

/** The example, with one major version of SvelteKit and this package among its dependencies. */
async function install(t, major, env) {
  const cwd = tempFolder(t);
  cpSync(join(import.meta.dirname, 'sveltekit', major), cwd, { recursive: true });
  const args = ['ci', '--include=dev', '--prefer-offline', '--ignore-scripts', '--no-audit'];
  const { code, stderr } = await launchGroup(t, 'npm', args, { cwd, env: outsideProject(env) }).exited;
  t.is(code, 0, stderr);

  const app = projectWithPackage(t);
  cpSync(join(app, 'node_modules/retoken'), join(cwd, 'node_modules/retoken'), { recursive: true });
  // Its dependencies stay apart from those of SvelteKit, some of which have the same names.
  symlinkSync(join(app, 'node_modules'), join(cwd, 'node_modules/retoken/node_modules'), 'junction');
  const manifest = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8'));
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ ...manifest, dependencies: { retoken: '*' } }));
  cpSync(join(ROOT, EXAMPLE), cwd, { recursive: true });
  return cwd;
}

/** Runs the recipe's commands, on a free port. */
async function buildAndStart(t, major, moreEnv) {
  const env = { ...environment({ registration: 'open' }), ...moreEnv };
  const cwd = await install(t, major, env);
  const port = await freePort();
  const [build, start] = sampleWith('docs/recipes/sveltekit.md', 'vite build').trim().split('\n');
  await runShell(t, build, {
    cwd,
    env: { ...env, PATH: `${join(cwd, 'node_modules/.bin')}${delimiter}${env.PATH}` },
  });
  t.false(existsSync(join(cwd, 'data')), 'The build has opened a store.');

  const command = `exec env ${start.replaceAll('3000', port)}`;
  const server = launchGroup(t, 'bash', ['-c', command], {
    cwd,
    env: { ...env, HOST: '127.0.0.1', PORT: port },
  });
  await whenStarted(server, /Listening on/);
  return { server, api: clientFor(`http://127.0.0.1:${port}`) };
}

async function useInBrowser(t, { url, get }) {
  const profile = await newProfile(t);
  const page = await profile.newPage();
  const heading = (name) => page.getByRole('heading', { name }).waitFor();
  async function logIn(password) {
    await page.getByLabel('Username').fill('demo');
    await page.getByLabel('Password').fill(password);
    await page.getByRole('button', { name: 'Log in' }).click();
  }

  // Once its scripts have run, SvelteKit follows a link and sends the form without loading a page.
  await page.goto(url);
  await page.locator('#svelte-announcer').waitFor({ state: 'attached' });
  await page.getByRole('link', { name: 'Your orders' }).click();
  await heading('Log in');
  await logIn('a wrong password');
  t.regex(await page.getByRole('alert').textContent(), /password/);
  await logIn(PASSWORD);
  await heading('Orders of demo');
  t.is(page.url(), `${url}/orders`);

  const [{ name, value, httpOnly }] = await profile.cookies();
  t.true(httpOnly);
  await page.reload();
  await heading('Orders of demo');
  await page.getByRole('button', { name: 'Log out' }).click();
  await heading('Shop');
  t.deepEqual(await profile.cookies(), []);
  t.is((await get('/orders', undefined, { headers: { cookie: `${name}=${value}` } })).status, 303);
  await page.goBack();
  await heading('Log in');
}

async function useWithoutScripts(t, { url, get, send }) {
  const post = (path, form, headers) =>
    send('POST', path, { form, headers: { accept: 'text/html', origin: url, ...headers } });
  const logIn = (next, fields) =>
    post(`/login?${new URLSearchParams({ next })}`, { username: 'demo', password: PASSWORD, ...fields });

  t.is((await get('/orders?page=2')).headers.get('Location'), '/login?next=%2Forders%3Fpage%3D2');
  t.is((await get('/%6Frders')).status, 303);
  t.like((await get('/orders/__data.json')).body, { type: 'redirect' });
  t.is((await logIn('/', { password: 'a wrong password' })).status, 401);
  t.is((await post('/login', { username: 'demo' })).status, 400);
  for (const next of ['//other.test', '/\\other.test', '/\t/other.test', 'http://other.test'])
    t.is((await logIn(next)).headers.get('Location'), '/', next);

  const login = await logIn('/orders?page=2');
  t.is(login.headers.get('Location'), '/orders?page=2');
  const cookie = cookieIn(login);
  const page = await get('/orders', undefined, { headers: { cookie } });
  t.regex(page.body, /Orders of demo/);
  t.is(page.headers.get('Cache-Control'), 'no-store');
  const { body: sessions } = await get('/auth/sessions', undefined, { headers: { cookie } });
  t.deepEqual([...new Set(sessions.items.map(({ ip }) => ip))], ['127.0.0.1']);

  t.is((await post('/logout', {}, { cookie, origin: 'http://other.test' })).status, 403);
  t.is((await get('/orders', undefined, { headers: { cookie } })).status, 200);
  t.is(cookieIn(await post('/logout', {}, { cookie })), 'retoken_session=');
  t.is((await get('/orders', undefined, { headers: { cookie } })).status, 303);
}

async function tryApp(t, major, env) {
  t.timeout(10 * 60_000);
  const { server, api } = await buildAndStart(t, major, env);
  await api.register();
  await useWithoutScripts(t, api);
  await useInBrowser(t, api);

  void server.kill('SIGTERM');
  await eventually('it has ended', () => !server.isRunning(), 120_000);
  t.like(await server.exited, { code: 0, signal: null });
  for (const path of filesIn(EXAMPLE, /./)) if (statSync(join(ROOT, path)).isFile()) noteRun(t, path);
}

test('with SvelteKit 2, a user logs in, comes back to the page, and logs out', (t) => tryApp(t, '2'));

// SvelteKit 3 needs Node 22, which the installed SQLite driver may not fit.
const onNewest =
  NEWEST_NODE && HAS_POSTGRES ? test : testWith(false, `TEST_NEWEST_NODE; and ${NEEDS_POSTGRES}`);
onNewest(
  'with SvelteKit 3 and PostgreSQL, a user logs in, comes back to the page, and logs out',
  async (t) => {
    const PATH = dirname(NEWEST_NODE) + delimiter + process.env.PATH;
    await tryApp(t, '3', { ...environment(await postgresStore(t)), PATH });
  },
);
