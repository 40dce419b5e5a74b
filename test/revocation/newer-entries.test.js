import { startApp } from '../support/app.js';
import { testEachStore as test } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

/** Logs an entry as a later release would. The process that does so here may not understand it either. */
function logEntry({ parts }, kind) {
  const entry = { kind, target: 'something', threshold: 0, cache_until: 9e15, keep_until: 9e15 };
  return parts.commit({ actor: 'test' }, async (change) => change.revoke(entry)).catch(() => {});
}

test('an entry of an unknown kind gives 503, and is never confirmed', async (t, store) => {
  const newer = await startApp(t, store);
  const older = await newer.another();
  const pair = await older.auth.issue({ subject: 'user-1' });
  await logEntry(newer, 'from-the-future');

  const started = await older.another();
  for (const { api, parts } of [older, started]) {
    await t.throwsAsync(parts.follower.sync());
    for (const { status, body } of [await api.me(pair.access_token), await api.refresh(pair.refresh_token)]) {
      t.is(status, 503);
      t.regex(body.error_description, /newer Retoken.*Upgrade/);
    }
  }
  const confirmed = (db) =>
    db('retoken_followers').where('applied', '>=', db('retoken_revocations').max('seq'));
  t.deepEqual(await older.parts.store.read(confirmed, 'log'), []);
});

test('a process that has met such an entry does not answer from what it knows in an outage', async (t, store) => {
  const { auth, api, parts } = await startApp(t, store);
  const pair = await auth.issue({ subject: 'user-1' });
  await logEntry({ parts }, 'from-the-future');
  let failures = 0;
  parts.store.read = () => (failures++, Promise.reject(new Error('Away.')));
  await eventually('it is cut off', () => failures >= 3);
  t.is((await api.me(pair.access_token)).status, 503);
});

test('once such an entry has lapsed, the process goes on with those behind it', async (t, store) => {
  const app = await startApp(t, store);
  const [good, revoked] = [
    await app.auth.issue({ subject: 'user-1' }),
    await app.auth.issue({ subject: 'user-2' }),
  ];
  const common = { threshold: 0, created_at: 0, keep_until: 9e15 };
  await app.parts.store.write((db) =>
    db('retoken_revocations').insert([
      { ...common, kind: 'from-the-future', target: '', cache_until: app.clock() + 1000 },
      { ...common, kind: 'session', target: revoked.session_id, cache_until: 9e15 },
    ]),
  );
  await eventually('it has stopped', async () => (await app.api.me(good.access_token)).status === 503);
  app.clock.advance('2s');
  await eventually('it goes on', async () => (await app.api.me(good.access_token)).status === 200);
  t.is((await app.api.me(revoked.access_token)).error, 'token_revoked');
});

test('an unknown entry that is marked as optional is passed over', async (t, store) => {
  const newer = await startApp(t, store);
  const older = await newer.another();
  const pair = await older.auth.issue({ subject: 'user-1' });
  await logEntry(newer, 'optional:from-the-future');
  t.is((await older.api.me(pair.access_token)).status, 200);
  await newer.auth.revoke({ subject: 'user-1' });
  t.is((await older.api.me(pair.access_token)).error, 'token_revoked');
});
