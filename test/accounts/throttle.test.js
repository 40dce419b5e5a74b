import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { RetokenError } from 'retoken';
import { networkOf } from '../../dist/accounts/throttle/networks.js';
import { plainAddress } from '../../dist/sessions/issue/device.js';
import { Outage } from '../../dist/base/errors.js';
import { startApp } from '../support/app.js';
import { PASSWORD, times } from '../support/http.js';
import { REDIS, startRedis } from '../support/redis.js';
import { testWith } from '../support/skipping.js';
import { HAS_REDIS, NEEDS_REDIS, redisUrl } from '../support/stores.js';

/** Addresses are named in X-Forwarded-For, from the ranges that are kept for documentation. */
const attempt = (
  api,
  { username = 'demo', password = 'a wrong guess', from = '192.0.2.1', path = '/auth/login' } = {},
) => api.post(path, { username, password }, { headers: { 'X-Forwarded-For': from } });

async function throttled(t, options) {
  const started = await startApp(t, { loginLimit: '3/15m', trustProxy: 1, ...options });
  return { ...started, pair: await started.api.register() };
}

const statuses = (answers) => answers.map(({ status }) => status).sort();

test.serial('parallel guesses get no more tries than the limit, until the window ends', async (t) => {
  const { api, clock } = await throttled(t);
  t.deepEqual(
    statuses(await times(6, (n) => attempt(api, { username: n % 2 ? 'demo' : ' DEMO' }))),
    [401, 401, 401, 429, 429, 429],
  );

  clock.advance('5m');
  const refused = await attempt(api, { password: PASSWORD });
  t.like(refused, { status: 429, error: 'rate_limited' });
  t.is(refused.headers.get('Retry-After'), '600');
  t.is((await attempt(api, { password: PASSWORD, from: '192.0.2.2' })).status, 200);

  clock.advance('10m');
  t.is((await attempt(api, { password: PASSWORD })).status, 200);
});

test.serial('right passwords are never counted, and one clears the count', async (t) => {
  const { api } = await throttled(t);
  t.deepEqual(statuses(await times(8, () => attempt(api, { password: PASSWORD }))), Array(8).fill(200));
  for (let round = 0; round < 2; round++) {
    await times(2, () => attempt(api));
    t.is((await attempt(api, { password: PASSWORD })).status, 200);
  }
});

test.serial('one address gets ten times the limit, across usernames and in registrations', async (t) => {
  const { api } = await throttled(t, { loginLimit: '1/15m' });
  for (const [path, status] of [
    ['/auth/login', 401],
    ['/auth/register', 201],
  ]) {
    for (let n = 0; n < 10; n++) t.is((await attempt(api, { path, username: `user-${n}` })).status, status);
    t.is((await attempt(api, { path, username: 'one more' })).status, 429);
  }
});

test.serial('guessing the current password counts too, and is recorded', async (t) => {
  const { api, pair, rows } = await throttled(t);
  const guess = () =>
    api.post(
      '/auth/password',
      { current_password: 'a guess', new_password: PASSWORD },
      { token: pair.access_token },
    );
  t.deepEqual(statuses(await times(4, guess)), [403, 403, 403, 429]);
  t.deepEqual(
    (await rows('events')).filter(({ type }) => type === 'login_failed').map(({ username }) => username),
    Array(3).fill('demo'),
  );
});

test.serial('a client cannot escape the limit by forging X-Forwarded-For', async (t) => {
  const direct = await throttled(t, { trustProxy: 0 });
  t.deepEqual(
    statuses(await times(4, (n) => attempt(direct.api, { from: `192.0.2.${n}` }))),
    [401, 401, 401, 429],
  );

  const proxied = await throttled(t, { trustProxy: 2 });
  const chain = (n) => `192.0.2.${n}, 198.51.100.7:${4000 + n}, 203.0.113.${n}`;
  t.deepEqual(
    statuses(await times(4, (n) => attempt(proxied.api, { from: chain(n) }))),
    [401, 401, 401, 429],
  );
  t.is((await proxied.rows('events')).at(-1).ip, '198.51.100.7');
});

test.serial('right passwords do not use up the guesses of their address', async (t) => {
  const { api } = await throttled(t, { loginLimit: '1/15m' });
  t.deepEqual(statuses(await times(12, () => attempt(api, { password: PASSWORD }))), Array(12).fill(200));
});

test.serial('IPv6 addresses count by their /64', async (t) => {
  const { api } = await throttled(t);
  const sameNetwork = [
    '2001:db8:0:1::1',
    '2001:DB8:0:1:ffff::2',
    '[2001:0db8:0000:0001:1:2:3:4]:443',
    '2001:db8::1:0:0:0:9',
  ];
  t.deepEqual(
    statuses(await Promise.all(sameNetwork.map((from) => attempt(api, { from })))),
    [401, 401, 401, 429],
  );
  t.is((await attempt(api, { from: '2001:db8:0:2::1' })).status, 401);
  t.is(networkOf('fe80::1%eth0'), 'fe80:0:0:0::/64');
});

test.serial('LOGIN_LIMIT=off counts nothing', async (t) => {
  const { api } = await throttled(t, { loginLimit: 'off' });
  t.deepEqual(statuses(await times(12, () => attempt(api))), Array(12).fill(401));
});

testWith(HAS_REDIS, NEEDS_REDIS)(
  'Redis shares the count within a deployment, and not between two',
  async (t) => {
    const options = { redisUrl: await redisUrl() };
    const first = await throttled(t, options);
    const [second, unrelated] = [await first.another(), await throttled(t, options)];
    for (const { api } of [first, second, first]) t.is((await attempt(api)).status, 401);
    t.is((await attempt(second.api)).status, 429);
    t.is((await attempt(unrelated.api)).status, 401);
  },
);

test.serial('logins that wait behind one that meets an outage share its 503', async (t) => {
  const { parts } = await throttled(t);
  let checks = 0;
  const check = () => (checks++, Promise.reject(new Outage('The database is away.')));
  const codes = await times(5, () =>
    parts.throttle.attempt('demo', { ip: '192.0.2.1' }, check).catch(({ code }) => code),
  );
  t.deepEqual([codes, checks], [Array(5).fill('unavailable'), 1]);
  t.is(await parts.throttle.attempt('demo', { ip: '192.0.2.1' }, async () => 'back'), 'back');
});

test.serial('an address is counted in one form, however it is written', (t) => {
  for (const [ip, network] of [
    ['::ffff:192.0.2.1', '192.0.2.1'],
    ['::FFFF:7.0.0.1', '7.0.0.1'],
    ['::1', '0:0:0:0::/64'],
    ['::ffff:0:1', '0:0:0:0::/64'],
    ['::2:3:4:5:6:7', '0:0:2:3::/64'],
    ['2001::3:4:5:6:7:8', '2001:0:3:4::/64'],
    ['2001::4:5:6:7:8', '2001:0:0:4::/64'],
    ['2001:db8::ffff:192.0.2.1', '2001:db8:0:0::/64'],
  ])
    t.is(networkOf(plainAddress(ip)), network);
});

testWith(REDIS, 'redis-server on PATH')(
  'a right password clears the count in Redis, and each process keeps its own when Redis goes',
  async (t) => {
    const redis = await startRedis();
    t.teardown(() => redis.kill());
    const { api } = await throttled(t, { redisUrl: redis.url, loginLimit: '2/15m' });
    for (const [password, status] of [
      [undefined, 401],
      [PASSWORD, 200],
      [undefined, 401],
      [undefined, 401],
    ])
      t.is((await attempt(api, { password })).status, status);
    await redis.kill();
    t.is((await attempt(api)).status, 429);
  },
);

/** Whether a right password has to wait for a timer. One that does not is through before the event loop turns. */
async function takesTurn({ throttle }, username, ip) {
  const passed = throttle.attempt(username, { ip }, async () => true);
  const outcome = await Promise.race([passed, nextTurn('waits')]);
  await passed;
  return outcome === 'waits';
}

test.serial(
  "an account's pace holds for spellings that a database may take for it, and for no other",
  async (t) => {
    const { api, parts } = await throttled(t, { loginLimit: '1/15m' });
    for (const [n, spelling] of ['démo', 'de\u200bmo'].entries())
      await attempt(api, { username: spelling, from: `192.0.2.${n}` });
    for (let n = 0; n < 2; n++) t.true(await takesTurn(parts, 'demo', '198.51.100.1'));
    t.false(await takesTurn(parts, 'other', '198.51.100.1'));
  },
);

test.serial('an outage of the database is no guess', async (t) => {
  const { parts } = await throttled(t, { loginLimit: '1/15m' });
  const away = () => Promise.reject(new RetokenError('unavailable', 'The database is away.'));
  for (let n = 0; n < 3; n++) await t.throwsAsync(parts.throttle.attempt('demo', { ip: '192.0.2.1' }, away));
  t.false(await takesTurn(parts, 'demo', '198.51.100.1'));
});

test.serial(
  'a known address takes turns too, once authenticate has failed there as often as the limit',
  async (t) => {
    const authenticate = ({ password }) =>
      password === PASSWORD ? { subject: 'user-1' } : Promise.reject(new Error('Wrong.'));
    const { api, parts } = await startApp(t, { authenticate, loginLimit: '2/15m', trustProxy: 1 });
    await attempt(api, { password: PASSWORD });
    for (let n = 2; n < 5; n++) await attempt(api, { from: `192.0.2.${n}` });
    await attempt(api);
    t.false(await takesTurn(parts, 'demo', '192.0.2.1'));
    await attempt(api);
    t.true(await takesTurn(parts, 'demo', '192.0.2.1'));
  },
);
