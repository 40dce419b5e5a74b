import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import Database from 'better-sqlite3';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { COMMAND, deployment, environment, whenListening } from '../support/command.js';
import { tempFolder } from '../support/folders.js';
import { freePort, times } from '../support/http.js';
import { launch } from '../support/programs.js';
import { SECRET } from '../support/stores.js';

const startSession = (api, n) =>
  api.post(
    '/admin/sessions',
    { subject: `user-${n}`, claims: { filler: 'x'.repeat(2000) } },
    { token: SERVICE_KEY },
  );

test.serial('a locked database gives 503 and no acknowledgement, while tokens go on working', async (t) => {
  const { auth, api, clock, options } = await startApp(t);
  const near = await auth.issue({ subject: 'user-1' });
  clock.advance('15m');
  const fresh = await auth.issue({ subject: 'user-1' });
  const other = new Database(join(options.dataDir, 'retoken.db')).exec('BEGIN IMMEDIATE');
  t.teardown(() => other.close());

  const [checked, renewed, ...writes] = await Promise.all([
    api.me(fresh.access_token),
    api.me(near.access_token),
    api.refresh(fresh.refresh_token),
    api.invalidate(fresh.access_token),
  ]);
  for (const answer of [checked, renewed]) t.like(answer, { status: 200, renewal: null });
  for (const { status, body } of writes)
    t.deepEqual([status, body.error_description], [503, 'The database is locked by another process.']);

  other.exec('ROLLBACK');
  clock.advance('1m');
  t.is((await api.refresh(fresh.refresh_token)).status, 200);
});

test.serial('a full database acknowledges only what it holds, and recovers when there is room', async (t) => {
  const { api, parts, rows } = await startApp(t);
  const limit = (pages) => parts.store.write((db) => db.raw(`pragma max_page_count = ${pages}`));
  await limit(45);
  const answers = await times(60, (n) => startSession(api, n));

  const refused = answers.filter(({ status }) => status !== 201);
  t.deepEqual(
    [...new Set(refused.map(({ status, body }) => `${status} ${body.error_description}`))],
    ['503 The database cannot be written: the disk is full.'],
  );
  t.deepEqual(
    (await rows('sessions')).map(({ id }) => id).sort(),
    answers.flatMap(({ body }) => body.session_id ?? []).sort(),
  );

  await limit(100_000);
  t.is((await startSession(api, 0)).status, 201);
});

test.serial('when the system refuses to grow the file, nothing unwritten is acknowledged', async (t) => {
  const settings = { dataDir: tempFolder(t), port: 0, serviceKey: SERVICE_KEY };
  const limited = launch(
    'sh',
    ['-c', 'ulimit -f 1500 && exec "$@"', 'sh', process.execPath, COMMAND, 'serve'],
    { env: environment(settings), cwd: settings.dataDir },
  );
  t.teardown(() => limited.kill());
  const { api } = await whenListening(limited);

  const answers = [];
  for (let round = 0; round < 40; round++) answers.push(...(await times(4, (n) => startSession(api, n))));
  t.deepEqual([...new Set(answers.map(({ status }) => status))], [201, 503]);
  t.regex(answers.at(-1).body.error_description, /disk is not full/);
  t.is((await api.me(answers[0].body.access_token)).status, 200);
  await limited.kill();

  const restarted = await deployment(t, settings).serve();
  for (const { body } of answers.filter(({ status }) => status === 201))
    t.is((await restarted.api.refresh(body.refresh_token)).status, 200);
});

test.serial('a file that is no database stops the start with its name, and is left as it is', async (t) => {
  const dataDir = tempFolder(t);
  const file = join(dataDir, 'retoken.db');
  writeFileSync(file, 'not a database\n'.repeat(100));
  const { code, stderr } = await deployment(t, { dataDir, port: 0 }).run(['serve']);
  t.is(code, 1);
  t.regex(stderr, /^error: .*retoken\.db: The database is damaged; restore a backup\..*\n$/);
  t.is(readFileSync(file, 'utf8'), 'not a database\n'.repeat(100));
});

test.serial('a damaged table gives 503, never 401 and never an acknowledgement', async (t) => {
  const { auth, clock, options, parts, another } = await startApp(t);
  const pair = await auth.issue({ subject: 'user-1' });
  const { rootpage } = await parts.store.read((db) =>
    db('sqlite_schema').where({ name: 'retoken_sessions' }).first(),
  );
  await auth.close();
  const file = join(options.dataDir, 'retoken.db');
  writeFileSync(file, readFileSync(file).fill(0xff, (rootpage - 1) * 4096, rootpage * 4096));

  const { api } = await another();
  clock.advance('30m');
  for (const { status, body } of [
    await api.me(pair.access_token),
    await api.refresh(pair.refresh_token),
    await api.invalidate(pair.access_token),
    await startSession(api, 0),
  ]) {
    t.deepEqual([status, body.error_description], [503, 'The database is damaged; restore a backup.']);
  }
});

test.serial(
  'an unreachable PostgreSQL stops the start with its address, and without its password',
  async (t) => {
    const port = await freePort();
    const settings = {
      databaseUrl: `postgres://app:hunter2@127.0.0.1:${port}/auth`,
      secret: SECRET,
      issuer: 'retoken',
      port: 0,
    };
    const { code, stderr } = await deployment(t, settings).run(['serve']);
    t.is(code, 1);
    t.regex(
      stderr,
      new RegExp(
        `^error: postgres://127.0.0.1:${port}/auth: The database cannot be reached.*ECONNREFUSED.*\n$`,
      ),
    );
    t.notRegex(stderr, /hunter2/);
  },
);

test.serial('the service starts without its Redis, and says so once', async (t) => {
  const { api, kill } = await deployment(t, {
    redisUrl: `redis://:hunter2@127.0.0.1:${await freePort()}`,
  }).serve();
  t.is((await api.invalidate((await api.register()).access_token)).status, 204);
  const { code, stderr } = await kill('SIGTERM');
  t.is(code, 0);
  t.is(stderr.match(/Redis is away/g).length, 1);
  t.notRegex(stderr, /hunter2/);
});

test.serial('a closed instance accepts nothing', async (t) => {
  const { auth, api } = await startApp(t);
  const pair = await auth.issue({ subject: 'user-1' });
  await api.me(pair.access_token);
  await Promise.all([auth.close(), auth.close()]);
  t.is((await api.me(pair.access_token)).status, 503);
  await t.throwsAsync(auth.refresh(pair.refresh_token), { code: 'unavailable' });
});
