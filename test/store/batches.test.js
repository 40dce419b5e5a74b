import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startApp } from '../support/app.js';
import { claimsOf, PASSWORD, times, timesInTurn } from '../support/http.js';
import { AWAITED_LOCKS, query } from '../support/postgres.js';
import { testEachWayToPostgres as test } from '../support/stores.js';
import { eventually, gate } from '../support/waiting.js';

async function withSessions(t, options, count) {
  const app = await startApp(t, options);
  const pairs = await timesInTurn(count, (n) => app.auth.issue({ subject: `user-${n}` }));
  const sql = (text, values) => query(options.databaseUrl, text, values);
  return { ...app, pairs, sql };
}

/** Refreshes in one turn of the event loop, and so in one batch. Gives each new pair, or the code of its error. */
const refreshTogether = (auth, pairs) =>
  Promise.all(pairs.map(({ refresh_token }) => auth.refresh(refresh_token).catch(({ code }) => code)));

const generationOf = (outcome) => outcome.refresh_token?.split('.')[2] ?? outcome;

/** Begins a transaction with `statement`, and gives the function that commits it. */
async function hold(t, { databaseUrl }, statement) {
  const holder = new pg.Client(databaseUrl);
  await holder.connect();
  t.teardown(() => holder.end());
  await holder.query(`begin; ${statement}`);
  return () => holder.query('commit');
}

/** Holds the next save back, after its session has been read. */
function holdNextSave({ snapshots }) {
  const [held, save] = [gate(), snapshots.saveIfUnchanged];
  snapshots.saveIfUnchanged = async (...args) => {
    snapshots.saveIfUnchanged = save;
    await held.wait();
    return save(...args);
  };
  return held;
}

test('refreshes that come together are one transaction, and so are renewals', async (t, options) => {
  const { auth, clock, pairs, sql } = await withSessions(t, options, 20);
  const writers = async () => (await sql('select distinct xmin::text from retoken_sessions')).length;
  t.is(await writers(), 20);

  const refreshed = await refreshTogether(auth, pairs);
  t.deepEqual(
    refreshed.map(({ access_token }) => claimsOf(access_token).sub),
    pairs.map((_, n) => `user-${n}`),
  );
  t.is(await writers(), 1);

  clock.advance('15m');
  await auth.verify(refreshed[0].access_token);
  const verdicts = await Promise.all(
    refreshed.map(({ access_token }) => auth.check({ headers: { authorization: `Bearer ${access_token}` } })),
  );
  t.deepEqual(
    verdicts.map(({ headers }) => claimsOf(headers.ReToken).sid),
    pairs.map(({ session_id }) => session_id),
  );
  t.is(await writers(), 1);
});

test('one token, many times in the batches of two processes, has one successor', async (t, options) => {
  const { auth, another, pairs } = await withSessions(t, options, 1);
  const instances = [auth, (await another()).auth];
  const answers = (await times(2, (n) => refreshTogether(instances[n], Array(5).fill(pairs[0])))).flat();
  t.deepEqual(answers.map(generationOf), Array(10).fill('2'));
  const serials = answers.map(({ access_token }) => claimsOf(access_token).jti.split('.')[1]);
  t.is(new Set(serials).size, 10);
});

test('a theft and a forgery in a batch fail alone, and the theft is committed', async (t, options) => {
  const { auth, clock, pairs, rows } = await withSessions(t, options, 4);
  const [stolen, forged, ...others] = pairs;
  const owners = await auth.refresh(stolen.refresh_token);
  clock.advance('1m');

  const forgery = { refresh_token: forged.refresh_token.replace(/.{43}$/, 'A'.repeat(43)) };
  const answers = await refreshTogether(auth, [stolen, forgery, ...others]);
  t.deepEqual(answers.map(generationOf), ['invalid_grant', 'invalid_grant', '2', '2']);
  await t.throwsAsync(auth.verify(owners.access_token), { code: 'token_revoked' });
  t.is((await rows('events')).filter(({ type }) => type === 'theft_detected').length, 1);
  t.is((await rows('sessions')).length, 3);
});

test('a row that the database refuses fails its own refresh, and no other', async (t, options) => {
  const { auth, pairs, sql } = await withSessions(t, options, 3);
  await sql("alter table retoken_sessions add check (subject <> 'user-1' or generation = 1)");
  t.deepEqual((await refreshTogether(auth, pairs)).map(generationOf), ['2', 'unavailable', '2']);
});

test('a row that someone holds delays its own refresh, and no other', async (t, options) => {
  const { auth, pairs } = await withSessions(t, options, 3);
  const release = await hold(t, options, "select from retoken_sessions where subject = 'user-0' for update");

  const [held, ...others] = pairs.map(({ refresh_token }) => auth.refresh(refresh_token));
  t.deepEqual((await Promise.all(others)).map(generationOf), ['2', '2']);
  await release();
  t.is(generationOf(await held), '2');
});

for (const [what, end] of Object.entries({
  'a logout': (auth, { session_id }) => auth.revoke({ session: session_id }),
  'revoking everyone': (auth) => auth.revoke({ all: true }),
})) {
  test(`${what} between the read and the save wins, over a refresh and a renewal`, async (t, options) => {
    const { auth, api, clock, parts } = await startApp(t, options);
    for (const use of [(pair) => api.refresh(pair.refresh_token), (pair) => api.me(pair.access_token)]) {
      const pair = await auth.issue({ subject: 'user-1' });
      clock.advance('21m');
      const save = holdNextSave(parts);
      const answer = use(pair);
      await save.reached;
      await end(auth, pair);
      save.open();
      t.like(await answer, { status: 401, renewal: null });
    }
  });
}

test('a token that is revoked alone between the read and the save gets no successor', async (t, options) => {
  const { auth, api, clock, parts } = await startApp(t, options);
  const { access_token } = await auth.issue({ subject: 'user-1' });
  clock.advance('21m');
  const save = holdNextSave(parts);
  const answer = api.me(access_token);
  await save.reached;
  await api.invalidate(access_token, 'token');
  save.open();
  t.like(await answer, { error: 'token_revoked', renewal: null });
});

for (const [what, statement] of Object.entries({
  row: 'select from retoken_sessions for update',
  table: 'lock retoken_sessions in share mode',
})) {
  test(`a slow read and a held ${what} share one time limit, and nothing is saved after it`, async (t, options) => {
    const { auth, parts, pairs, rows } = await withSessions(t, options, 1);
    const { read } = parts.snapshots;
    parts.snapshots.read = (wanted) => sleep(2000).then(() => read(wanted));
    const release = await hold(t, options, statement);
    const [answers] = await Promise.all([refreshTogether(auth, pairs), sleep(3000).then(release)]);
    t.deepEqual(answers, ['unavailable']);
    await sleep(300);
    t.like(await rows('sessions'), [{ generation: 1 }]);
  });
}

test("a row that changes under a save is no outage, whatever the database's isolation level", async (t, options) => {
  const sql = (text) => query(options.databaseUrl, text);
  const [{ name }] = await sql('select current_database() as name');
  // The second is for a pooler's connection that is already open.
  await sql(`alter database "${name}" set default_transaction_isolation = 'repeatable read'`);
  await sql("set default_transaction_isolation = 'repeatable read'");
  const { auth, pairs } = await withSessions(t, options, 1);
  const release = await hold(
    t,
    options,
    'lock retoken_sessions in share mode; update retoken_sessions set ip = ip',
  );

  const answers = refreshTogether(auth, pairs);
  const waiting = `${AWAITED_LOCKS} and relation = 'retoken_sessions'::regclass`;
  await eventually('the save waits', async () => (await sql(waiting)).length > 0);
  await release();
  t.deepEqual((await answers).map(generationOf), ['2']);
});

test('roles that change in the account alone, as release 1.0 does it, reach a refresh under way', async (t, options) => {
  const { auth, api, parts } = await startApp(t, options);
  const pair = await api.register('demo', PASSWORD);
  const save = holdNextSave(parts);
  const refreshed = auth.refresh(pair.refresh_token);
  await save.reached;
  await query(options.databaseUrl, `update retoken_accounts set roles = '["editor"]'`);
  save.open();
  t.deepEqual(claimsOf((await refreshed).access_token).roles, ['editor']);
});

test('a save that arrives long after its read changes nothing', async (t, options) => {
  const { parts, pairs, rows } = await withSessions(t, options, 1);
  const before = await parts.snapshots.read({ id: pairs[0].session_id });
  await sleep(1600);
  t.false(await parts.snapshots.saveIfUnchanged(before, { ...before.session, generation: 2 }, 60_000));
  t.like(await rows('sessions'), [{ generation: 1 }]);
});
