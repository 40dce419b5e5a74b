// Retoken as a guest in the app's process: its globals, its async context, and its life.
import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, openSync } from 'node:fs';
import test from 'ava';
import pg from 'pg';
import { currentUser } from '../../dist/index.js';
import { asOutage } from '../../dist/store/failure.js';
import { openPostgres } from '../../dist/store/postgres/open.js';
import { startApp } from '../support/app.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { claimsOf, PASSWORD, times } from '../support/http.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore, testEachStore } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

testEachStore(
  "a watcher's listener sees the user who watches, and not the one who revokes",
  async (t, store) => {
    const seen = [];
    function mount(app, auth) {
      app.use(auth.protect()).use(async (ctx) => {
        if (ctx.path === '/watch') auth.watch(ctx.state.user, () => seen.push(currentUser()?.sub));
        else await auth.revoke({ subject: 'watcher' });
        ctx.status = 204;
      });
    }
    const { auth, api } = await startApp(t, { ...store, ambientUser: true }, { mount });
    auth.watch(claimsOf((await auth.issue({ subject: 'watcher' })).access_token), () =>
      seen.push(currentUser()?.sub),
    );
    for (const subject of ['watcher', 'revoke'])
      await api.get(
        subject === 'watcher' ? '/watch' : '/revoke',
        (await auth.issue({ subject })).access_token,
      );
    t.deepEqual(seen, [undefined, 'watcher']);
  },
);

testEachStore("no background work goes on in a request's trace", async (t, store) => {
  // OpenTelemetry and Sentry keep their context in one of these.
  const trace = new AsyncLocalStorage();
  t.teardown(() => trace.disable());

  const { auth } = await trace.run('request', async () => {
    const started = await startApp(t, store);
    const pairs = await times(12, (n) => started.auth.issue({ subject: `user-${n}` }));
    await times(12, (n) => started.auth.refresh(pairs[n].refresh_token));
    started.auth.watch(claimsOf(pairs[0].access_token), () => {});
    await started.auth.revoke({ subject: 'user-1' });
    return started;
  });

  const [timers, traced] = [[], new Set()];
  const hook = createHook({
    init(_id, type) {
      if (type === 'Timeout') timers.push(type);
      if (trace.getStore()) traced.add(type);
    },
  }).enable();
  t.teardown(() => hook.disable());
  await auth.revoke({ subject: 'user-2' });
  const until = performance.now() + 1200;
  await eventually('the watchers have had their turn', () => performance.now() > until);
  t.true(timers.length > 0);
  t.deepEqual([...traced], []);
});

test.serial('authenticate runs in the context of its own login, however that has waited', async (t) => {
  const [request, seen] = [new AsyncLocalStorage(), []];
  t.teardown(() => request.disable());
  const authenticate = ({ password }) => (seen.push([password, request.getStore()]), { subject: 'demo' });
  const { auth } = await startApp(t, { authenticate });
  await times(12, (n) =>
    request.run(`${n}`, () => auth.login({ username: 'demo', password: `${n}`, ip: `10.0.${n % 6}.1` })),
  );
  t.deepEqual(
    seen.filter(([own, found]) => own !== found),
    [],
  );
  t.is(seen.length, 12);
});

testWith(HAS_POSTGRES, NEEDS_POSTGRES)(
  "the app's own parsers and defaults for pg change nothing",
  async (t) => {
    const store = await postgresStore(t);
    for (const type of Object.values(pg.types.builtins)) {
      const parser = pg.types.getTypeParser(type);
      pg.types.setTypeParser(type, (text) => ({ text }));
      t.teardown(() => pg.types.setTypeParser(type, parser));
    }
    Object.assign(pg.defaults, { binary: true, query_timeout: 1 });
    t.teardown(() => Object.assign(pg.defaults, { binary: false, query_timeout: false }));

    const { auth, api } = await startApp(t, store);
    const { id } = await auth.users.create({ username: 'demo', password: PASSWORD, roles: ['staff'] });
    const { access_token: token } = await auth.refresh((await api.login()).refresh_token);
    t.deepEqual((await api.me(token)).body.roles, ['staff']);
    t.is((await auth.users.update(id, { locked: true })).locked, true);
    t.is((await api.me(token)).error, 'token_revoked');
  },
);

testWith(HAS_POSTGRES, NEEDS_POSTGRES)(
  "a schema from the app's pg.defaults, which the command would not see, gets a warning",
  async (t) => {
    const { databaseUrl } = await postgresStore(t);
    pg.defaults.options = '-c search_path=app';
    t.teardown(() => void (pg.defaults.options = undefined));
    const warnings = [];
    for (const url of [databaseUrl, `${databaseUrl}?options=-c%20search_path%3Dapp`])
      await openPostgres(url, { warn: (fields) => warnings.push(fields) }).close();
    t.deepEqual(warnings, [{ defaults: ['options'] }]);
  },
);

test('only a failed connection is reported as a database that cannot be reached', (t) => {
  const coded = (code, message = '') => Object.assign(new Error(message), { code });
  for (const [error, words] of [
    [coded('ECONNREFUSED'), /cannot be reached/],
    [coded('57P03', 'the database system is starting up'), /cannot be reached/],
    [new Error('Connection terminated unexpectedly'), /cannot be reached/],
    [
      new SyntaxError('"a secret row" is not valid JSON'),
      /^Retoken met an unexpected SyntaxError while using the database\.$/,
    ],
    [coded('ERR_DLOPEN_FAILED'), /unexpected Error/],
    [coded('P0001', 'from a trigger'), /refused a statement/],
    [coded('53200', 'out of memory'), /out of memory/],
  ])
    t.regex(asOutage(error).message, words);
});

/** It logs an error at each login, and prints "alive" at the end. */
function noisyApp(t, stderr) {
  const program = `
    import { setTimeout as sleep } from 'node:timers/promises';
    import { createRetoken } from 'retoken';
    const authenticate = () => { throw new Error('Broken.'); };
    const auth = await createRetoken({ dataDir: ${JSON.stringify(tempFolder(t))}, authenticate, loginLimit: 'off' });
    const login = () => auth.login({ username: 'demo', password: 'any' }).catch(() => {});
    for (let round = 0; round < 4; round++) await Promise.all([login(), login(), sleep(20)]);
    await auth.close();
    console.log('alive, with', process.stderr.listenerCount('error'), 'listeners');`;
  return spawn(process.execPath, ['--input-type=module', '-e', program], {
    cwd: ROOT,
    stdio: ['ignore', 'pipe', stderr],
  });
}

for (const [what, stderr] of [
  ['a closed pipe', () => 'pipe'],
  ['a full disk', () => openSync('/dev/full', 'w')],
]) {
  testWith(existsSync('/dev/full'), '/dev/full')(`an app whose stderr is ${what} lives`, async (t) => {
    const child = noisyApp(t, stderr());
    child.stderr?.destroy();
    const [output, [code]] = await Promise.all([child.stdout.toArray(), once(child, 'close')]);
    t.deepEqual([code, output.join('')], [0, 'alive, with 0 listeners\n']);
  });
}
