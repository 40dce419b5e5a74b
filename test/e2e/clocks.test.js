// Real processes, one of which has a wrong clock.
import { setTimeout as sleep } from 'node:timers/promises';
import { SERVICE_KEY, startApp, VERIFIER_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { movedClock } from '../support/moved-clock.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore, testEachStore } from '../support/stores.js';
import { serveVerifier } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const testOnPostgres = (title, run) =>
  testWith(HAS_POSTGRES, NEEDS_POSTGRES)(title, async (t) => run(t, await postgresStore(t)));
const DAYS = 24 * 60;

/** A sound process with one live session and two ended ones. `serveWith(minutes)` starts one whose clock is so far ahead. */
async function start(t, store) {
  const settings = {
    ...store,
    issuer: 'retoken',
    serviceKey: SERVICE_KEY,
    verifierKey: VERIFIER_KEY,
    keyRotation: '7d',
  };
  const sound = await startApp(t, settings, { clock: Date.now });
  const live = await sound.api.register();
  const ended = [await sound.api.login(), await sound.api.login()];
  for (const { access_token } of ended) await sound.api.invalidate(access_token);

  const { serve, run } = deployment(t, settings);
  function clockAt(minutes) {
    const clock = movedClock(t);
    clock.advance(minutes);
    return clock;
  }
  async function serveWith(minutes) {
    const clock = clockAt(minutes);
    return { clock, ...(await serve({ env: clock.env })) };
  }
  const stored = () => Promise.all(['sessions', 'revocations', 'events', 'keys'].map(sound.rows));
  return {
    sound,
    live,
    ended,
    serveWith,
    stored,
    runWith: (minutes, ...args) => run(args, { env: clockAt(minutes).env }),
  };
}

testEachStore(
  'a verifier that follows a process whose clock is ahead learns of every logout',
  async (t, store) => {
    const { sound, live, ended, serveWith } = await start(t, store);
    const verifier = await serveVerifier(t, (await serveWith(30)).url);
    for (const { access_token } of ended)
      t.is((await verifier.get('/', access_token)).error, 'token_revoked');
    t.is((await verifier.get('/', live.access_token)).status, 200);
    await sound.api.invalidate(live.access_token);
    t.is((await verifier.get('/', live.access_token)).error, 'token_revoked');
  },
);

for (const [how, minutes] of [
  ['30 minutes', 30],
  ['15 days', 15 * DAYS],
  ['100 days', 100 * DAYS],
]) {
  testEachStore(
    `a process that is ${how} ahead deletes nothing, says so, and is not ready`,
    async (t, store) => {
      const { sound, live, ended, serveWith, stored } = await start(t, store);
      const before = await stored();
      const { api, output, clock } = await serveWith(minutes);
      // Its first sweep starts with it, and shows in nothing if all is well.
      await sleep(1000);
      t.deepEqual(await stored(), before);
      t.regex(output.stderr, /"level":"error".*clock is about \d+[md] ahead of that of the database/);
      const { status, body } = await api.get('/readyz');
      t.is(status, 503);
      t.regex(body.error_description, /clock/);

      clock.advance(-minutes);
      await eventually('it is ready', async () => (await api.get('/readyz')).status === 200);
      for (const each of [api, (await sound.another()).api]) {
        t.is((await each.me(ended[0].access_token)).error, 'token_revoked');
        t.is((await each.me(live.access_token)).status, 200);
      }
    },
  );
}

for (const minutes of [15 * DAYS, -30]) {
  testOnPostgres(
    `a process whose clock steps by ${minutes} minutes signs nobody out or in, and its logouts hold`,
    async (t, store) => {
      const { sound, live, serveWith } = await start(t, store);
      const { api, clock } = await serveWith(0);
      clock.advance(minutes);
      t.is((await api.refresh(live.refresh_token)).status, 503);
      t.is((await api.post('/admin/sessions', { subject: 'user-1' }, { token: SERVICE_KEY })).status, 503);
      await eventually('it refuses to judge', async () => (await api.me(live.access_token)).status === 503);

      const heard = [];
      sound.auth.watch(await sound.auth.verify(live.access_token), (reason) => heard.push(reason));
      t.is((await api.invalidate(live.access_token)).status, 204);
      t.deepEqual(heard, ['revoked']);
    },
  );
}

for (const minutes of [15 * DAYS, -15 * DAYS]) {
  testOnPostgres(
    `a command whose clock is off by ${minutes} minutes says so, and only revokes`,
    async (t, store) => {
      const { sound, live, runWith } = await start(t, store);
      const { stdout, stderr } = await runWith(minutes, 'revoke', '--user', 'demo');
      t.regex(stdout, /Revoked 1 session/);
      t.regex(stderr, /15d (ahead|behind)/);
      t.is((await sound.api.me(live.access_token)).error, 'token_revoked');
      t.true((await sound.rows('revocations')).every(({ keep_until }) => keep_until > Date.now()));

      const keys = await sound.rows('keys');
      t.not((await runWith(minutes, 'keys', 'rotate')).code, 0);
      t.deepEqual(await sound.rows('keys'), keys);
    },
  );
}

testEachStore(
  'a user is revoked by name, although by one clock all sessions have timed out',
  async (t, store) => {
    const { sound, serveWith, runWith } = await start(t, store);
    const issue = (name) => sound.auth.issue({ subject: `id-of-${name}`, name });
    const pairs = [await issue('first'), await issue('second')];
    await runWith(100 * DAYS, 'revoke', '--user', 'first');
    const { api } = await serveWith(100 * DAYS);
    await api.post('/admin/revoke', { user: 'second' }, { token: SERVICE_KEY });
    for (const { access_token } of pairs) t.is((await sound.api.me(access_token)).error, 'token_revoked');
  },
);

testEachStore('a run with a clock that is years behind does not hold back later sweeps', async (t, store) => {
  const { sound, serveWith } = await start(t, store);
  const sweptAt = async () =>
    Number((await sound.rows('meta')).find(({ name }) => name === 'swept_at')?.value);
  const before = await eventually('the first sweep has begun', sweptAt);
  await serveWith(-3650 * DAYS);
  await sleep(1000);
  t.true((await sweptAt()) >= before);
});
