// Every clock is wrong at once, as on one machine. e2e/clocks.test.js has one wrong clock among sound ones.
import test from 'ava';
import { createClocks } from '../../dist/revocation/clocks.js';
import { readMeta, writeMeta } from '../../dist/store/tables/meta.js';
import { createClock, startApp } from '../support/app.js';
import { testEachStore } from '../support/stores.js';
import { serveVerifier, startService } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const [MINUTE, DAY] = [60_000, 86_400_000];

testEachStore(
  'a logout holds when the clocks are set back after its entry has been swept',
  async (t, store) => {
    let offset = 0;
    const right = createClock();
    const app = await startService(t, store, { clock: () => right() + offset });
    const [live, ended, demoted, last] = await Promise.all(
      [1, 2, 3, 4].map((subject) => app.auth.issue({ subject, roles: ['staff'] })),
    );
    await app.auth.revoke({ session: ended.session_id });
    await app.auth.userChanged(3, { roles: [] });
    await app.auth.revoke({ session: last.session_id });

    offset = 30 * MINUTE;
    await app.sweep();
    const startedMeanwhile = await app.another();
    offset = 0;
    t.false((await app.rows('revocations')).some(({ target }) => target === ended.session_id));

    const startedLater = await app.another();
    const verifier = await serveVerifier(t, app.api.url);
    for (const { api, auth } of [
      app,
      startedMeanwhile,
      startedLater,
      { api: verifier, auth: verifier.verifier },
    ]) {
      for (const { access_token } of [ended, last]) {
        await t.throwsAsync(auth.verify(access_token), { code: 'token_revoked' });
        t.is((await api.get('/', access_token)).error, 'token_revoked');
      }
      t.deepEqual((await auth.verify(demoted.access_token)).roles, []);
      t.deepEqual((await api.get('/', demoted.access_token)).body.roles, []);
      t.is((await api.get('/', live.access_token)).status, 200);
    }
  },
);

testEachStore(
  'a process that starts long after the last sweep does not yet believe that so much time has passed',
  async (t, store) => {
    const app = await startApp(t, store, { clock: Date.now });
    await app.auth.issue({ subject: 'user-1' });
    const sweptAt = () => app.parts.store.read((db) => readMeta(db, 'swept_at'));
    await eventually('the first sweep has begun', sweptAt);
    // The store as a machine finds it whose clock has jumped by 15 days.
    await app.parts.store.write(async (db) => {
      await writeMeta(db, 'swept_at', String(Date.now() - 15 * DAY));
      await db('retoken_sessions').update({ ends_at: Date.now() - DAY, sweep_at: Date.now() - DAY });
    });
    const restarted = await app.restart();
    await restarted.sweep();
    t.is((await restarted.rows('sessions')).length, 1);
  },
);

test('a step forward is believed at ten times the speed of the clock, and a step back at once', (t) => {
  let [monotonic, wall] = [0, 100 * DAY];
  const timing = { monotonic: () => monotonic, wall: () => wall };
  const clocks = createClocks({
    name: 'the database',
    clockSkew: () => 5000,
    timing,
    log: { error: t.fail },
  });
  function doubtAfter(elapsed, step = 0) {
    [monotonic, wall] = [monotonic + elapsed, wall + elapsed + step];
    clocks.hear(wall, { monotonic, wall });
    return (wall - clocks.surelyPast()) / MINUTE;
  }
  t.deepEqual(
    [
      doubtAfter(0),
      doubtAfter(0, 90 * MINUTE),
      doubtAfter(5 * MINUTE),
      doubtAfter(5 * MINUTE),
      doubtAfter(0, -DAY),
    ],
    [0, 90, 45, 0, 0],
  );
  const afterYears = [doubtAfter(0, 3650 * DAY), doubtAfter(359 * MINUTE), doubtAfter(MINUTE)];
  t.deepEqual(afterYears.map(Boolean), [true, true, false], 'no doubt lasts for over six hours');
  t.is(doubtAfter(0, 90 * MINUTE), 90);
});

test('a step forward during a read is seen before anything is issued', (t) => {
  let wall = 100 * DAY;
  const timing = { monotonic: () => 0, wall: () => wall };
  const clocks = createClocks({ name: 'the database', clockSkew: () => 5000, timing, log: {} });
  const asked = { monotonic: 0, wall };
  clocks.hear(asked.wall, asked);
  wall += 15 * DAY;
  clocks.hear(asked.wall, asked);
  t.throws(() => clocks.refuseIfApart(true), { code: 'unavailable', message: /15d ahead/ });
});
