import test from 'ava';
import { createHash } from 'node:crypto';
import { createTokenCache } from '../../dist/tokens/token-cache.js';
import { startApp } from '../support/app.js';
import { timesInTurn } from '../support/http.js';
import { launch } from '../support/programs.js';

const textsFrom = (first, count) =>
  Array.from({ length: count }, (_, n) =>
    createHash('sha256')
      .update(`${first + n}`)
      .digest('base64url'),
  );

/** Uses each text as a check would, and gives the share that was found. */
function use(cache, texts, length = 500) {
  const missed = texts.filter((text) => cache.get(text) === undefined && !cache.set(text, text, length));
  return 1 - missed.length / texts.length;
}

test('it holds as many usual tokens as it is told, and fewer long ones', (t) => {
  const cache = createTokenCache(1000);
  use(cache, textsFrom(0, 1000));
  t.is(use(cache, textsFrom(0, 1000)), 1);
  use(cache, textsFrom(1000, 5000));
  t.is(cache.size(), 1000);
  use(cache, textsFrom(6000, 5000), 6400);
  t.true(cache.size() < 200);
});

test('a text that ends like a known one is not taken for it', (t) => {
  const cache = createTokenCache(100);
  const [text] = textsFrom(0, 1);
  cache.set(`a${text}`, 'genuine', 500);
  t.is(cache.get(`b${text}`), undefined);
  cache.set(`b${text}`, 'other', 500);
  t.deepEqual([cache.get(`a${text}`), cache.get(`b${text}`), cache.size()], [undefined, 'other', 1]);
});

test('past the bound, the share of hits falls gradually', (t) => {
  for (const [count, least] of [
    [2200, 0.7],
    [3000, 0.4],
    [4000, 0.2],
  ]) {
    const [cache, texts] = [createTokenCache(2000), textsFrom(0, count)];
    for (let pass = 0; pass < 10; pass++) use(cache, texts);
    t.true(use(cache, texts) > least, `${count} in turn`);
  }
});

test('tokens in use outlast a flood of others', (t) => {
  const [cache, regulars] = [createTokenCache(2000), textsFrom(0, 200)];
  use(cache, regulars);
  use(cache, regulars);
  use(cache, textsFrom(200, 10_000));
  t.true(use(cache, regulars) > 0.9);
});

test('tokens that nobody uses leave, unless they are needed', (t) => {
  const [busy, once, regular, needed] = textsFrom(0, 4);
  const cache = createTokenCache(100, (text) => text === needed);
  use(cache, [...Array(1000).fill(busy), once, needed]);
  const sizes = Array.from({ length: 7 }, () => (use(cache, [regular]), cache.sweep(), cache.size()));
  t.deepEqual(sizes, [4, 4, 3, 3, 3, 3, 2]);
  t.is(use(cache, [regular, needed]), 1);
});

test('its timer does not keep a cache that nothing else holds', async (t) => {
  const program = `
    import { setTimeout as sleep } from 'node:timers/promises';
    import { createTokenCache } from '${new URL('../../dist/tokens/token-cache.js', import.meta.url)}';

    const value = new WeakRef({});
    createTokenCache(100).set('the text of a token', value.deref(), 500);
    await sleep(0);
    gc();
    console.log(value.deref() ? 'kept' : 'freed');
  `;
  const { stdout } = await launch(process.execPath, ['--expose-gc', '--input-type=module', '-e', program])
    .exited;
  t.is(stdout.trim(), 'freed');
});

test('TOKEN_CACHE bounds the cache of a process, and tokens past it are judged as ever', async (t) => {
  const { auth, parts } = await startApp(t, { tokenCache: 100 });
  const pairs = await timesInTurn(150, (n) => auth.issue({ subject: `user-${n}` }));
  const verdicts = () =>
    timesInTurn(150, (n) =>
      auth.verify(pairs[n].access_token).then(
        ({ sub }) => sub,
        ({ code }) => code,
      ),
    );
  await verdicts();
  for (let n = 0; n < 150; n += 3) await auth.revoke({ session: pairs[n].session_id });
  t.deepEqual(
    await verdicts(),
    pairs.map((_, n) => (n % 3 === 0 ? 'token_revoked' : `user-${n}`)),
  );
  t.is(parts.accessTokens.cacheSize(), 100);
});
