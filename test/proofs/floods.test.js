import { createSecretKey } from 'node:crypto';
import test from 'ava';
import jwt from 'jsonwebtoken';
import { createTally } from '../../dist/accounts/throttle/tally.js';
import { createClock, startApp } from '../support/app.js';
import { COMMAND, environment, whenListening } from '../support/command.js';
import { tempFolder } from '../support/folders.js';
import { claimsOf, times } from '../support/http.js';
import { launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';

const SIGNING_KEY = 'a signing key that makes tokens cheap to sign';
const MEGABYTE = 1_000_000;

/** Tokens of nearly 6 KB, so that few of them overflow a cache. */
const LARGE = { claims: { padding: 'x'.repeat(4000) } };

/** Counts the transactions and reads of an instance from here on. */
function countCalls({ store }) {
  const calls = { request: 0, log: 0 };
  for (const name of ['read', 'write']) {
    const original = store[name];
    store[name] = (work, lane = 'request') => (calls[lane]++, original(work, lane));
  }
  return calls;
}

onlyWithAll(test.serial)(
  'distinct genuine tokens fill the caches only to their bounds, and all still work',
  async (t) => {
    const { api, auth, parts, clock } = await startApp(t, { signingKey: SIGNING_KEY, tokenCache: 5000 });
    const pairs = await times(2000, (n) => auth.issue({ subject: `user-${n}`, ...LARGE }));
    const tokens = pairs.map(({ access_token }) => access_token);
    const { length } = tokens[0];
    t.true(tokens.length * length > 10 * MEGABYTE);

    clock.advance('30m');
    for (let from = 0; from < tokens.length; from += 20)
      await times(20, (n) => parts.check({ credential: tokens[from + n], renew: true }));
    t.is(parts.counts.renewals, tokens.length);

    const bound = 5000 * 640;
    for (const cache of [parts.accessTokens, parts.renewals]) {
      t.true(cache.cacheSize() * length <= bound);
      t.true(cache.cacheSize() * length > bound / 2, 'the flood reached the cache');
    }
    t.is(parts.revocations.size(), 0);

    const evicted = await api.get('/', tokens[0]);
    t.is(evicted.status, 200);
    t.is(claimsOf(evicted.renewal).sub, 'user-0');
  },
);

test.serial('unknown key ids cause only a look at the log, and are not remembered', async (t) => {
  const { auth, parts, sweep } = await startApp(t);
  const [, claims, signature] = (await auth.issue({ subject: 'user-1' })).access_token.split('.');
  const headerWith = (kid) =>
    Buffer.from(JSON.stringify({ alg: 'ES256', typ: 'at+jwt', kid })).toString('base64url');
  const codeFor = (kid) => auth.verify(`${headerWith(kid)}.${claims}.${signature}`).catch(({ code }) => code);
  await sweep(); // The one that began at the start is over by then.
  const calls = countCalls(parts);
  parts.keyring.load = () => t.fail('The keys were reloaded, although the log shows no change.');

  // 40 senders, each of which sends again as soon as it has its answer.
  const codes = new Set();
  const started = performance.now();
  await times(40, async (sender) => {
    for (let n = 0; n < 50; n++) codes.add(await codeFor(`${sender}-${n}`));
  });

  t.deepEqual([...codes], ['token_invalid']);
  t.is(calls.request, 0);
  // A rate, which a slow machine can only lower.
  t.true(calls.log <= 20 + (performance.now() - started) / 10, `${calls.log} reads of the log`);
  t.is(parts.accessTokens.cacheSize(), 0);
});

test.serial('distinct usernames from one address stop reaching the database at the limit', async (t) => {
  const { api, parts, rows, sweep } = await startApp(t, { loginLimit: '2/15m' });
  const guess = async (n) => (await api.post('/auth/login', { username: `user-${n}`, password: 'x' })).status;
  const statuses = await times(100, guess);
  const tried = statuses.filter((status) => status === 401).length;
  // Four checks of one address run at once, so three more may be under way when the twentieth is counted.
  t.true(tried >= 20 && tried <= 23, `${tried} guesses were tried`);

  await sweep();
  const calls = countCalls(parts);
  t.deepEqual([...new Set(await times(200, (n) => guess(100 + n)))], [429]);
  t.is(calls.request, 0);
  t.is((await rows('events')).filter(({ type }) => type === 'login_failed').length, tried);
});

test.serial(
  'the throttle keeps 100,000 names, and among them those that are still being tried',
  async (t) => {
    const tally = await createTally(60_000, createClock(), undefined);
    await tally.add('attacked');
    for (let n = 0; n < 101_000; n++) {
      await tally.add(`user-${n}`);
      if (n % 10_000 === 0) await tally.read('attacked');
    }
    const counts = await Promise.all(['user-1000', 'user-1001', 'attacked'].map((name) => tally.read(name)));
    t.deepEqual(
      counts.map(({ count }) => count),
      [0, 1, 1],
    );
  },
);

onlyWithAll(test.serial)('padded headers do not fill a small heap through the cache', async (t) => {
  const env = {
    ...environment({ port: 0, signingKey: SIGNING_KEY }),
    NODE_OPTIONS: '--max-old-space-size=64',
  };
  const running = launch(process.execPath, [COMMAND, 'serve'], { cwd: tempFolder(t), env });
  t.teardown(() => running.kill());
  const { api, url } = await whenListening(running);

  const key = createSecretKey(SIGNING_KEY, 'utf8');
  const claims = { iss: url, aud: 'api', sub: 'user-1', sid: 'session', roles: [], exp: 4e9 };
  const statuses = new Set();
  await times(10, async (sender) => {
    for (let n = 0; n < 500; n++) {
      const token = jwt.sign({ ...claims, jti: `${sender}-${n}` }, key, { header: { typ: 'at+jwt' } });
      statuses.add((await api.me(' '.repeat(15_000) + token)).status);
    }
  });
  t.deepEqual([...statuses], [200]);
});
