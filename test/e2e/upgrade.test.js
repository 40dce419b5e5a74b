// Earlier releases, built from git, as real processes beside this code on one store.
import { setTimeout as sleep } from 'node:timers/promises';
import { SERVICE_KEY } from '../support/app.js';
import { COMMAND, deployment } from '../support/command.js';
import { claimsOf, headerOf } from '../support/http.js';
import { commandOf, isInHistory, RELEASES } from '../support/releases.js';
import { testWith } from '../support/skipping.js';
import * as stores from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const { HAS_POSTGRES, HAS_REDIS, NEEDS_POSTGRES, NEEDS_REDIS } = stores;
const STORES = [
  ['sqlite', stores.sqliteStore, []],
  ['postgres', stores.postgresStore, [[HAS_POSTGRES, NEEDS_POSTGRES]]],
  [
    'postgres, redis',
    async (t) => ({ ...(await stores.postgresStore(t)), redisUrl: await stores.redisUrl() }),
    [
      [HAS_POSTGRES, NEEDS_POSTGRES],
      [HAS_REDIS, NEEDS_REDIS],
    ],
  ],
];

/**
 * Declares a test for each release and store. `run` gets `old` and `current`, which each start a process of that build
 * with `settings`. Beside its client, a process has `admin(method, path, json)` and `command(…args)` of the same build.
 */
function testUpgrade(title, settings, run) {
  for (const release of RELEASES) {
    const history = [isInHistory(release), `git, and a clone with commit ${release.commit.slice(0, 7)}`];
    for (const [name, storeOf, needs] of STORES) {
      const [found = true, missing] = [history, ...needs].find(([has]) => !has) ?? [];
      testWith(found, missing)(`${title} [${release.version}, ${name}]`, async (t) => {
        const fleet = deployment(t, { ...(await storeOf(t)), serviceKey: SERVICE_KEY, ...settings });
        await run(t, {
          old: () => startProcess(t, fleet, release.version, commandOf(release)),
          current: () => startProcess(t, fleet, 'current', COMMAND),
        });
      });
    }
  }
}

async function startProcess(t, { serve, run }, name, command) {
  const { api, child, kill } = await serve({ command });
  return {
    ...api,
    name,
    child,
    stop: async () => t.is((await kill('SIGTERM')).code, 0),
    async admin(method, path, json) {
      const { status, body } = await api.send(method, `/admin/${path}`, { json, token: SERVICE_KEY });
      t.true(status < 300, `${name}: ${JSON.stringify(body)}`);
      return body;
    },
    async command(...args) {
      const { code, stdout, stderr } = await run([...args, '--json'], { command });
      t.is(code, 0, `${name}: ${stderr}`);
      return JSON.parse(stdout);
    },
  };
}

async function accepts(t, service, { access_token }) {
  t.like(await service.me(access_token), { status: 200 }, service.name);
}

async function refuses(t, service, { access_token, refresh_token }) {
  t.is((await service.me(access_token)).error, 'token_revoked', service.name);
  t.is((await service.refresh(refresh_token)).error, 'invalid_grant', service.name);
}

async function refreshed(t, service, { refresh_token }, key) {
  const { status, body } = await service.refresh(refresh_token, key);
  t.is(status, 200, `${service.name}: ${body.error_description}`);
  return body;
}

testUpgrade(
  'a release serves and restarts on a store that this code has migrated, and is rolled back to',
  { reuseWindow: '5m' },
  async (t, { old, current }) => {
    let before = await old();
    let kept = await before.register();
    const ended = await before.login();
    await before.invalidate(ended.access_token);

    let after = await current();
    t.deepEqual((await after.command('migrate')).migrated, [], 'the start has migrated the store');
    for (const [service, other] of [
      [before, after],
      [after, before],
    ]) {
      await accepts(t, service, kept);
      await refuses(t, service, ended);
      const used = kept;
      kept = await refreshed(t, service, used);
      t.is((await refreshed(t, other, used)).refresh_token, kept.refresh_token, 'within the reuse window');
    }
    const newer = await after.register('newer');
    const endedByNewer = await after.login();

    await before.stop();
    await after.invalidate(endedByNewer.access_token);
    before = await old();
    await after.stop();
    await accepts(t, before, newer);
    await refuses(t, before, endedByNewer);
    kept = await refreshed(t, before, kept);
    const duringRollback = await before.login('newer');
    const elsewhere = await before.admin('POST', 'sessions', { subject: 'user-1', name: 'Walker' });
    await before.invalidate(newer.access_token);
    await before.stop();

    after = await current();
    for (const pair of [kept, duringRollback, elsewhere]) await accepts(t, after, pair);
    for (const pair of [ended, endedByNewer, newer]) await refuses(t, after, pair);
    await refreshed(t, after, kept);
    // What the migration added also covers what the release has written since.
    await after.admin('POST', 'revoke', { user: 'walker' });
    await refuses(t, after, elsewhere);
  },
);

async function renewsAcross(t, one, other) {
  const early = await one.admin('POST', 'sessions', { subject: 'user-1' });
  const late = await one.admin('POST', 'sessions', { subject: 'user-2' });
  const successor = await eventually('a ReToken', async () => (await other.me(early.access_token)).renewal);
  t.is(claimsOf(successor).sid, early.session_id);
  await accepts(t, one, { access_token: successor });

  await eventually('the token has expired', () => Date.now() > claimsOf(late.access_token).exp * 1000);
  const inGrace = await other.me(late.access_token);
  t.deepEqual([inGrace.status, claimsOf(inGrace.renewal).sid], [200, late.session_id]);
  await accepts(t, one, { access_token: inGrace.renewal });
}

async function detectsTheftAcross(t, one, other) {
  const first = await one.register(one.name);
  const second = await refreshed(t, other, first, 'the-key');
  t.is((await refreshed(t, one, first, 'the-key')).refresh_token, second.refresh_token);
  await accepts(t, other, second);

  t.is((await one.refresh(first.refresh_token)).error, 'invalid_grant');
  await refuses(t, other, second);
  const { items } = await other.admin('GET', `events?user=${one.name}`);
  t.true(items.some(({ type }) => type === 'theft_detected'));
}

testUpgrade(
  "on a store that this code has made, each release renews the other's tokens, and detects their theft",
  { accessTtl: '2s', renewWithin: '1500ms', clockSkew: 0, reuseWindow: 0 },
  async (t, { old, current }) => {
    const both = [await current(), await old()];
    await Promise.all(
      [renewsAcross, detectsTheftAcross].flatMap((check) => [
        check(t, ...both),
        check(t, ...both.toReversed()),
      ]),
    );
  },
);

const byRoute = (service, kind, value) => service.admin('POST', 'revoke', { [kind]: value });
const byCommand = (service, kind, value) =>
  service.command('revoke', `--${kind}`, value === true ? '--yes' : value);

testUpgrade(
  'what one release revokes or changes, the other knows at the very next request, even if it was paused',
  {},
  async (t, { old, current }) => {
    const both = [await old(), await current()];
    let users = 0;
    for (const [revoker, other] of [both, both.toReversed()]) {
      /** `end` gets a new user's pair, which the other process has made and checked. */
      async function ends(end) {
        const username = `user-${++users}`;
        const pair = await other.register(username);
        await accepts(t, other, pair);
        await end(pair, username);
        await refuses(t, other, pair);
      }

      await ends((pair) => revoker.invalidate(pair.access_token));
      for (const revoke of [byRoute, byCommand]) {
        await Promise.all([
          ends((pair) => revoke(revoker, 'session', pair.session_id)),
          ends((_pair, username) => revoke(revoker, 'user', username)),
          ends((pair) => revoke(revoker, 'token', pair.access_token)),
        ]);
        await ends(() => revoke(revoker, 'all', true));
      }

      await ends(async (pair) => {
        // With SQLite, a process that is stopped in the middle of a write would hold up every other writer.
        await sleep(500);
        other.child.kill('SIGSTOP');
        await byRoute(revoker, 'session', pair.session_id);
        // So the next request is already waiting when it wakes.
        setTimeout(() => other.child.kill('SIGCONT'), 100);
      });

      const pair = await other.register(`user-${++users}`);
      await accepts(t, other, pair);
      await revoker.admin('PATCH', `users/${claimsOf(pair.access_token).sub}`, { roles: ['support'] });
      t.deepEqual(claimsOf((await other.me(pair.access_token)).renewal).roles, ['support']);

      const { kid } = await revoker.command('keys', 'rotate');
      const rotated = await refreshed(t, other, pair);
      t.is(headerOf(rotated.access_token).kid, kid);
      for (const service of [revoker, other]) await accepts(t, service, rotated);

      await revoker.command('keys', 'revoke', kid);
      t.is((await other.me(rotated.access_token)).status, 401);
      await accepts(t, revoker, await refreshed(t, other, rotated));
    }
  },
);

testUpgrade("a release keeps a session's own end and its changed claims", {}, async (t, { old, current }) => {
  const [after, before] = [await current(), await old()];
  const pair = await after.admin('POST', 'sessions', { subject: 'user-1', session_ttl: '10m' });
  await after.admin('PATCH', `sessions/${pair.session_id}`, { claims: { org: 'north' } });
  t.is((await before.me(pair.access_token)).body.org, 'north');

  const next = await refreshed(t, before, pair);
  t.like(claimsOf(next.access_token), { org: 'north', exp: claimsOf(pair.access_token).exp });
  const last = await refreshed(t, after, next);
  t.is(claimsOf(last.access_token).auth_time, claimsOf(pair.access_token).auth_time);
});
