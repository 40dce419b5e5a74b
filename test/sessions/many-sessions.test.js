import { Outage } from '../../dist/base/errors.js';
import { deleteAccount, editAccount } from '../support/accounts.js';
import { startApp } from '../support/app.js';
import { claimsOf, times } from '../support/http.js';
import { onlyWithAll } from '../support/quick.js';
import { testEachStore as test } from '../support/stores.js';

const MANY = 30_000;

/** Adds copies of a session, whose ids sort after its own. The later the copy, the longer ago it was used. */
async function copySession({ parts }, { session_id }, count) {
  await parts.store.write(async (db) => {
    const columns = Object.keys(await db('retoken_sessions').first());
    const values = columns.map(
      (name) => ({ id: "'z-' || n", last_used_at: 'last_used_at - n' })[name] ?? name,
    );
    await db.raw(
      `with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ${count})
       insert into retoken_sessions (${columns.join()}) select ${values.join()} from retoken_sessions, numbers where id = ?`,
      [session_id],
    );
  }, 'bulk');
}

async function countOf({ parts }, table, where = {}) {
  return Number(
    (await parts.store.read((db) => db(`retoken_${table}`).where(where).count({ count: '*' })))[0].count,
  );
}

async function crowded(t, store, count = MANY) {
  const app = await startApp(t, { ...store, maxSessions: 100_000 });
  const pair = await app.api.register();
  await copySession(app, pair, count - 1);
  return { app, pair, subject: claimsOf(pair.access_token).sub };
}

onlyWithAll(test)(
  "30,000 sessions of one user are revoked, while other users' logouts go on",
  async (t, store) => {
    const { app, pair, subject } = await crowded(t, store);
    const other = await app.another();
    let isOver = false;
    const revoking = app.auth.revoke({ subject }).finally(() => (isOver = true));
    const statuses = [];
    while (!isOver) {
      const { access_token } = await other.auth.issue({ subject: 'bystander' });
      statuses.push((await other.api.invalidate(access_token)).status);
    }

    t.deepEqual(await revoking, { revoked: MANY });
    t.is((await other.api.me(pair.access_token)).error, 'token_revoked');
    t.deepEqual([...new Set(statuses)], [204]);
    t.true(statuses.length > 3, `${statuses.length} logouts`);
    t.deepEqual(
      [await countOf(app, 'sessions'), await countOf(app, 'events', { type: 'session_ended', subject })],
      [0, MANY],
    );
  },
);

for (const [what, change, event] of [
  ['locked', (app, id) => editAccount(app, id, { locked: true }), 'account_locked'],
  ['deleted', deleteAccount, 'account_deleted'],
]) {
  test(`an account with more sessions than one commit takes is ${what}, once`, async (t, store) => {
    const { app, pair, subject } = await crowded(t, store, 4500);
    await change(app, subject);
    t.is((await app.api.me(pair.access_token)).error, 'token_revoked');
    t.deepEqual([await countOf(app, 'sessions'), await countOf(app, 'events', { type: event })], [0, 1]);
  });
}

test('a logout everywhere that fails midway can be repeated', async (t, store) => {
  const { app, pair } = await crowded(t, store, 4500);
  const { write } = app.parts.store;
  const stop = app.auth.on('session_ended', () => {
    stop();
    app.parts.store.write = () => Promise.reject(new Outage('Away.'));
  });
  t.is((await app.api.invalidate(pair.access_token, 'all')).status, 503);

  app.parts.store.write = write;
  t.is((await app.api.invalidate(pair.access_token, 'all')).status, 204);
  t.is(await countOf(app, 'sessions'), 0);
});

test('a change that is refused ends none of the many sessions', async (t, store) => {
  const { app, subject } = await crowded(t, store, 2500);
  await app.api.register('taken');
  await t.throwsAsync(editAccount(app, subject, { locked: true, username: 'taken' }), {
    code: 'username_taken',
  });
  t.is(await countOf(app, 'sessions', { subject }), 2500);
});

onlyWithAll(test)('a change of roles reaches each of 30,000 sessions', async (t, store) => {
  const { app, pair, subject } = await crowded(t, store);
  const other = await app.another();
  await editAccount(app, subject, { roles: ['support'] });
  t.deepEqual((await other.api.get('/', pair.access_token)).body.roles, ['support']);
  t.is(await countOf(app, 'revocations', { kind: 'outdated' }), MANY);
});

test('a login does not read the many sessions that its user has room beside', async (t, store) => {
  const { app, subject } = await crowded(t, store, 5000);
  await app.auth.issue({ subject });
  const { write } = app.parts.store;
  // Without this column in view, any statement that looks for a user's sessions fails.
  const rename = (db, from, to) => db.raw(`alter table retoken_sessions rename column ${from} to ${to}`);
  await write(async (db) => {
    await rename(db, 'subject', 'hidden');
    t.deepEqual(await app.parts.surplusSessions(db, subject, app.clock()), []);
    await rename(db, 'hidden', 'subject');
  });
});

test('a high MAX_SESSIONS holds exactly, whichever process the logins go to', async (t, store) => {
  const first = await startApp(t, { ...store, maxSessions: 310 });
  const second = await first.another();
  await copySession(first, await first.auth.issue({ subject: 'user-1' }), 299);
  await first.auth.issue({ subject: 'user-1' });
  await times(9, () => second.auth.issue({ subject: 'user-1' }));
  t.is(await countOf(first, 'sessions'), 310);

  await first.auth.issue({ subject: 'user-1' });
  const ended = (await first.rows('events')).filter(({ type }) => type === 'session_ended');
  t.deepEqual(
    [await countOf(first, 'sessions'), ended.map(({ session_id }) => session_id)],
    [310, ['z-299']],
  );
});

test('a high MAX_SESSIONS holds when the events of the logins have been swept', async (t, store) => {
  const first = await startApp(t, { ...store, maxSessions: 310, eventTtl: '1m' });
  const second = await first.another();
  await copySession(first, await first.auth.issue({ subject: 'user-1' }), 299);
  await first.auth.issue({ subject: 'user-1' });
  await times(8, () => second.auth.issue({ subject: 'user-1' }));
  first.clock.advance('2m');
  await first.sweep();
  await second.auth.issue({ subject: 'user-1' });
  await first.auth.issue({ subject: 'user-1' });
  t.is(await countOf(first, 'sessions'), 310);
});

test('a login after MAX_SESSIONS was lowered ends all the surplus', async (t, store) => {
  const { app, pair } = await crowded(t, store, 4500);
  const lowered = await app.restart({ maxSessions: 2 });
  await lowered.api.login();
  t.is(await countOf(lowered, 'sessions'), 2);
  t.is((await lowered.api.me(pair.access_token)).status, 200);
});
