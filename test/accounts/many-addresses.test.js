// Guesses at one account from many addresses, in real time. Only lower bounds are timed: a busy machine is slower.
import test from 'ava';
import { startApp } from '../support/app.js';
import { PASSWORD, times } from '../support/http.js';
import { testWith } from '../support/skipping.js';
import { HAS_REDIS, NEEDS_REDIS, redisUrl, testEachStore } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const HOME = '198.51.100.1';

/** `checked` lists each password that reached `authenticate`, and when. */
async function underAttack(t, options, refuse = () => null) {
  const checked = [];
  function authenticate({ username, password }) {
    checked.push({ username, password, at: performance.now() });
    return password === PASSWORD ? { subject: username } : refuse();
  }
  const started = await startApp(t, { authenticate, trustProxy: 1, loginLimit: '3/15m', ...options });
  const from = (address, password = 'a wrong guess', { username = 'demo', api = started.api } = {}) =>
    api.post('/auth/login', { username, password }, { headers: { 'X-Forwarded-For': address } });
  return { ...started, checked, from };
}

const gapsOf = (checked) => checked.slice(1).map(({ at }, n) => at - checked[n].at);

test('200 guesses at once are paced as a whole, while the owner and others get in', async (t) => {
  const { from, checked, parts } = await underAttack(t);
  const { attempt } = parts.throttle;
  let arrived = 0;
  parts.throttle.attempt = (...args) => (arrived++, attempt(...args));
  let answered = 0;
  const flood = times(200, (n) => from(`192.0.2.${n}`).finally(() => answered++));
  await eventually('all guesses have come', () => arrived === 200);

  t.is((await from(HOME, PASSWORD, { username: 'other' })).status, 200);
  t.is((await from('192.0.2.7', PASSWORD, { username: 'neighbour' })).status, 200);
  t.is((await from(HOME, PASSWORD)).status, 200);
  t.true(answered < 100, 'they did not wait for the guesses');

  const answers = await flood;
  const guesses = checked.filter(({ password }) => password !== PASSWORD);
  t.true(guesses.length <= 13, `${guesses.length} guesses were checked`);
  t.is(answers.filter(({ status }) => status === 401).length, guesses.length);
  for (const { status, error, headers } of answers.filter((answer) => answer.status !== 401))
    t.deepEqual([status, error, headers.has('Retry-After')], [429, 'rate_limited', true]);
});

for (const [what, refuse, status] of [
  ['guesses from many addresses', () => null, 401],
  ['guesses at an authenticate that throws for each', () => Promise.reject(new Error('Wrong.')), 503],
]) {
  test(`${what} are slowed by a quarter of a second each, and do not lock the owner out`, async (t) => {
    const { from, checked } = await underAttack(t, {}, refuse);
    for (let n = 0; n < 7; n++) t.is((await from(`192.0.2.${n}`)).status, status);
    t.is((await from(HOME, PASSWORD)).status, 200);
    for (const [n, gap] of gapsOf(checked).slice(3).entries()) t.true(gap > 250 * (n + 1) - 20, `${gap} ms`);
  });
}

testEachStore('from an address that has logged in before, the owner takes no turn', async (t, store) => {
  const first = await startApp(t, { ...store, trustProxy: 1, loginLimit: '1/15m' });
  const credentials = { username: 'Demo', password: PASSWORD };
  await first.api.post('/auth/register', credentials, { headers: { 'X-Forwarded-For': '2001:db8::1' } });
  const { api } = await first.restart();
  const from = (address, password) =>
    api.post('/auth/login', { username: 'DEMO', password }, { headers: { 'X-Forwarded-For': address } });
  for (let n = 0; n < 3; n++) await from(`192.0.2.${n}`, 'a wrong guess');

  // Each of these would take a turn of half a second, so that most could not have one.
  const answers = await times(24, (n) => from(`2001:db8::${n + 2}`, PASSWORD));
  const stranger = from(HOME, PASSWORD).then(() => 'stranger');
  t.deepEqual([...new Set(answers.map(({ status }) => status))], [200]);
  t.is(await Promise.race([stranger, from('2001:db8::2', PASSWORD).then(() => 'owner')]), 'owner');
  await stranger;
});

testWith(HAS_REDIS, NEEDS_REDIS)('with Redis the processes keep one pace between them', async (t) => {
  const { from, checked, another } = await underAttack(t, {
    redisUrl: await redisUrl(),
    loginLimit: '1/15m',
  });
  const others = await times(3, () => another());
  for (let n = 0; n < 6; n++) await from(`192.0.2.${n}`);
  checked.length = 0;
  await times(3, (n) => from(`192.0.2.${100 + n}`, undefined, others[n]));
  t.is(checked.length, 3);
  for (const gap of gapsOf(checked)) t.true(gap > 500, `${gap} ms`);
});
