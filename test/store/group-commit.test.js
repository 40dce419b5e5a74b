import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import Database from 'better-sqlite3';
import { TIME_LIMITS } from '../../dist/base/time.js';
import { createGroupCommit } from '../../dist/store/sqlite/group-commit.js';
import { startApp } from '../support/app.js';

test('a rollback that fails acknowledges nothing, and is made up for before the next commit', async (t) => {
  const database = new Database(':memory:').exec('create table notes (text)');
  t.teardown(() => database.close());
  const { write } = createGroupCommit(database);
  const add = (text) => write(async () => database.prepare('insert into notes values (?)').run(text));

  // While a query is half read, the connection refuses every statement that ends a transaction.
  let halfRead;
  const jam = () => write(async () => (halfRead = database.prepare('select * from notes').iterate()).next());
  await Promise.all([add('lost'), jam()].map((job) => t.throwsAsync(job)));
  t.true(database.inTransaction);

  halfRead.return();
  await t.throwsAsync(add('refused'), { code: 'unavailable' });
  await add('kept');
  t.deepEqual(database.prepare('select text from notes').pluck().all(), ['kept']);
});

test('a refresh that has waited behind a long write of its own process succeeds', async (t) => {
  const { auth, parts } = await startApp(t);
  const { refresh_token } = await auth.issue({ subject: 'user-1' });
  const long = parts.store.write(() => sleep(TIME_LIMITS.request + 100), 'bulk');

  const [pair] = await Promise.all([auth.refresh(refresh_token), long]);
  t.is((await auth.verify(pair.access_token)).sub, 'user-1');
});
