// The recipe's Hono app on the real Bun and Deno.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { environment, whenListening } from '../support/command.js';
import { cookieIn, verdictOn } from '../support/cookies.js';
import { noteRun } from '../support/examples.js';
import { ROOT } from '../support/folders.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { projectWithPackage } from '../support/installed.js';
import { sampleWith } from '../support/manual.js';
import { findProgram, launch } from '../support/programs.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const EXAMPLE = 'examples/bun-and-deno';
const COMMANDS = {
  bun: sampleWith('docs/recipes/fetch-hosts.md', 'bun bun.js'),
  deno: sampleWith('docs/recipes/fetch-hosts.md', 'deno run'),
};

/** Runs the recipe's command in a project that has the example. */
function start(t, name, settings, flags = []) {
  const cwd = projectWithPackage(t, ['hono']);
  cpSync(join(ROOT, EXAMPLE), cwd, { recursive: true });
  writeFileSync(
    join(cwd, 'package.json'),
    '{"type": "module", "dependencies": {"hono": "*", "retoken": "*"}}',
  );
  const [, ...args] = COMMANDS[name].trim().split(' ');
  const quiet = {
    DENO_NO_UPDATE_CHECK: '1',
    DO_NOT_TRACK: '1',
    NO_COLOR: '1',
    XDG_CACHE_HOME: join(cwd, '.cache'),
  };
  const running = launch(name, args.toSpliced(-1, 0, ...flags), {
    cwd,
    env: { ...environment(settings), ...quiet, PORT: '0' },
  });
  t.teardown(() => running.kill());
  return running;
}

for (const name of Object.keys(COMMANDS)) {
  const isThere = findProgram(name);

  testWith(isThere && HAS_POSTGRES, `${name} on PATH; and ${NEEDS_POSTGRES}`)(
    `on ${name} with PostgreSQL, a user logs in, a logout holds at once, and the process ends by itself`,
    async (t) => {
      const store = await postgresStore(t);
      const server = await whenListening(
        start(t, name, { ...store, registration: 'open', serviceKey: SERVICE_KEY }),
      );
      const { api, url } = server;
      const { auth: onNode } = await startApp(t, { ...store, sessionCookie: 'on' }, { clock: Date.now });
      const orders = (cookie) => api.get('/orders', undefined, { headers: { cookie } });
      const post = (route, form, headers) =>
        api.send('POST', `/auth/form/${route}`, { form, headers: { origin: url, ...headers } });
      const logIn = (password = PASSWORD) => post('login', { username: 'demo', password, next: '/orders' });

      const pair = await api.register();
      t.deepEqual((await api.get('/orders', pair.access_token)).body, { owner: 'demo' });
      t.is((await api.refresh(pair.refresh_token)).status, 200);
      t.is((await api.get('/orders')).error, 'token_missing');
      // Deno closes a connection, without saying so, if the answer is ready before the whole body has come.
      const tooLarge = { json: { username: 'x'.repeat(100_000) }, headers: { connection: 'close' } };
      t.is((await api.send('POST', '/auth/login', tooLarge)).status, 413);
      t.is((await api.get('/retoken.js')).status, 200);

      t.regex((await logIn('a wrong password')).headers.get('Location'), /error=invalid_credentials/);
      const login = await logIn();
      t.is(login.headers.get('Location'), `${url}/orders`);
      const cookie = cookieIn(login);
      const page = await orders(cookie);
      t.deepEqual(page.body, { owner: 'demo' });
      t.is(page.headers.get('Cache-Control'), 'no-store');
      const { body: sessions } = await api.get('/auth/sessions', undefined, { headers: { cookie } });
      t.deepEqual(
        sessions.items.map(({ ip }) => ip),
        ['127.0.0.1', '127.0.0.1'],
      );

      const foreign = await post('logout', {}, { cookie, origin: 'http://other.test' });
      t.is(foreign.error, 'cross_site');
      t.is((await verdictOn(onNode, cookie)).name, 'demo');
      t.is(cookieIn(await post('logout', {}, { cookie })), 'retoken_session=');
      t.is((await orders(cookie)).error, 'token_revoked');
      t.is(await verdictOn(onNode, cookie), 'token_revoked');

      const second = cookieIn(await logIn());
      t.is((await orders(second)).status, 200);
      await onNode.revoke({ subject: claimsOf(pair.access_token).sub });
      t.is((await orders(second)).error, 'token_revoked');

      void server.kill('SIGTERM');
      await eventually('it has ended', () => !server.isRunning(), 60_000);
      t.like(await server.exited, { code: 0, signal: null });
      t.notRegex(server.output.stderr, /error/i);
      for (const file of ['app.js', `${name}.js`]) noteRun(t, `${EXAMPLE}/${file}`);
    },
  );

  testWith(isThere, `${name} on PATH`)(
    `on ${name}, SQLite stops the start, and the error names the cure`,
    async (t) => {
      // Without the flag, Deno stops it sooner, and asks for that.
      const server = start(t, name, {}, name === 'deno' ? ['--allow-write'] : []);
      await eventually('it has ended', () => !server.isRunning(), 120_000);
      const { code, stderr } = await server.exited;
      t.is(code, 1, stderr);
      t.regex(stderr, /better-sqlite3 cannot be loaded.*Run this with Node, or keep the store in PostgreSQL/);
    },
  );
}
