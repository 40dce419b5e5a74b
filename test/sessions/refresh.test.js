import { startApp } from '../support/app.js';
import { times } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

async function loggedIn(t, options) {
  const started = await startApp(t, options);
  const pair = await started.auth.issue({ subject: 'user-1' });
  const isAlive = async () => (await started.rows('sessions')).length === 1;
  return { ...started, pair, first: pair.refresh_token, isAlive };
}

const verdictOf = ({ body }) => [body.error, body.superseded];

test('a refresh gives a new pair for the same session', async (t, store) => {
  const { api, pair } = await loggedIn(t, store);
  const { status, headers, body } = await api.refresh(pair.refresh_token);
  t.is(status, 200);
  t.is(headers.get('Cache-Control'), 'no-store');
  t.deepEqual(Object.keys(body), [
    'access_token',
    'token_type',
    'expires_in',
    'refresh_token',
    'session_id',
    'grace',
    'renewable_for',
  ]);
  t.like(body, {
    token_type: 'Bearer',
    expires_in: 1200,
    session_id: pair.session_id,
    grace: 3600,
    renewable_for: 43_200,
  });
  t.not(body.refresh_token, pair.refresh_token);
  t.is((await api.me(body.access_token)).body.sub, 'user-1');
});

test('ten clients that send one refresh token at once get one successor', async (t, store) => {
  const { api, first } = await loggedIn(t, store);
  const answers = await times(10, () => api.refresh(first));
  t.is(new Set(answers.map(({ body }) => body.refresh_token)).size, 1);
  for (const { body } of answers) t.is((await api.me(body.access_token)).status, 200);
  t.is((await api.refresh(answers[0].body.refresh_token)).status, 200);
});

test('a retry after a lost reply gets the same refresh token', async (t, store) => {
  const { api, clock, first } = await loggedIn(t, store);
  const lost = await api.refresh(first, 'key-1');
  clock.advance('10m');
  const retried = await api.refresh(first, 'key-1');
  t.is(retried.body.refresh_token, lost.body.refresh_token);
  t.like(await api.me(retried.body.access_token), { status: 200, renewal: null });
});

for (const [how, firstKey, secondKey] of [['another', 'key-1', 'key-2'], ['no', 'key-1'], ['again no']]) {
  test(`a late repeat with ${how} Idempotency-Key ends the session`, async (t, store) => {
    const { api, clock, first } = await loggedIn(t, store);
    const { body } = await api.refresh(first, firstKey);
    clock.advance('31s');
    t.like(await api.refresh(first, secondKey), { status: 401, error: 'invalid_grant' });
    t.is((await api.me(body.access_token)).error, 'token_revoked');
    t.is((await api.refresh(body.refresh_token)).error, 'invalid_grant');
  });
}

test('a token repeated every 20 s ends its session at 40 s, and the theft is recorded', async (t, store) => {
  const { auth, api, clock, pair, first, rows } = await loggedIn(t, store);
  const thefts = [];
  auth.on('theft_detected', (event) => thefts.push(event));
  await api.refresh(first);
  clock.advance('20s');
  t.is((await api.refresh(first)).status, 200);
  clock.advance('20s');
  t.is((await api.refresh(first)).error, 'invalid_grant');

  t.like(thefts, [{ subject: 'user-1', session_id: pair.session_id, ip: '127.0.0.1' }]);
  t.deepEqual(
    (await rows('events')).map(({ type }) => type),
    ['key_created', 'login', 'theft_detected', 'session_ended'],
  );
});

test('a repeat whose successor was used is refused within the window, and is theft after it', async (t, store) => {
  const { api, clock, first, isAlive } = await loggedIn(t, store);
  const second = (await api.refresh(first, 'key')).body.refresh_token;
  clock.advance('30s');
  await api.refresh(second, 'key');

  t.deepEqual(verdictOf(await api.refresh(first, 'another')), ['invalid_grant', 1]);
  t.true(await isAlive());
  clock.advance('1ms');
  t.deepEqual(verdictOf(await api.refresh(first, 'another')), ['invalid_grant', undefined]);
  t.false(await isAlive());
});

/** A session that is two refreshes past `first`, which was used with `key`. `again` sends that request once more. */
async function overtaken(t, store, key, fields) {
  const started = await loggedIn(t, store);
  const { api, clock, first } = started;
  const again = (more) =>
    api.post(
      '/auth/refresh',
      { refresh_token: first, ...fields, ...more },
      { headers: { 'Idempotency-Key': key } },
    );
  const latest = (await api.refresh((await again()).body.refresh_token)).body.refresh_token;
  clock.advance('1m');
  return { ...started, again, latest };
}

test('a late copy of a refresh is refused, and says that the session lives', async (t, store) => {
  const { auth, api, clock, first, again, latest } = await overtaken(t, store, 'key');
  clock.advance('3d');
  t.deepEqual(verdictOf(await again()), ['invalid_grant', 1]);
  const form = { grant_type: 'refresh_token', refresh_token: first };
  const overOAuth = await api.send('POST', '/oauth/token', { form, headers: { 'Idempotency-Key': 'key' } });
  t.deepEqual(verdictOf(overOAuth), ['invalid_grant', 1]);
  t.is((await t.throwsAsync(auth.refresh(first, { idempotencyKey: 'key' }))).superseded, 1);
  t.is((await api.refresh(latest)).status, 200);
});

test('a client that reports a refusal for the token that it still holds ends the session, as theft', async (t, store) => {
  const { again, isAlive, rows } = await overtaken(t, store, 'stored-key', { will_report: true });
  t.deepEqual(verdictOf(await again({ superseded: 2 })), ['invalid_grant', 1], 'a report for another token');
  t.true(await isAlive());
  t.deepEqual(verdictOf(await again({ superseded: 1 })), ['invalid_grant', undefined]);
  t.false(await isAlive());
  t.is((await rows('events')).at(-2).type, 'theft_detected');
});

test('a stored key does not spare a session for a sender that will not report', async (t, store) => {
  const { again, isAlive } = await overtaken(t, store, 'stored-key', { will_report: true });
  t.deepEqual(verdictOf(await again({ will_report: undefined })), ['invalid_grant', undefined]);
  t.false(await isAlive());
});

test('a key that the 1.0 client made spares a session for 15 minutes', async (t, store) => {
  const { clock, again, isAlive } = await overtaken(t, store, '1-22-333-4444');
  clock.advance('839s');
  await again();
  t.true(await isAlive());
  clock.advance('1s');
  await again();
  t.false(await isAlive());
});

test('the keys of the last 32 refreshes are kept, and an earlier copy counts as theft', async (t, store) => {
  const { auth, clock, first, isAlive } = await loggedIn(t, store);
  const chain = [first];
  const use = (index) => auth.refresh(chain[index], { idempotencyKey: `key-${index}` });
  for (let index = 0; index < 33; index++) chain.push((await use(index)).refresh_token);
  clock.advance('1m');
  t.is((await t.throwsAsync(use(1))).superseded, 2);
  t.true(await isAlive());
  await t.throwsAsync(use(0), { code: 'invalid_grant' });
  t.false(await isAlive());
});

test('with REUSE_WINDOW=0 only the Idempotency-Key allows a repeat', async (t, store) => {
  const { api, first, isAlive } = await loggedIn(t, { ...store, reuseWindow: 0 });
  await api.refresh(first, 'key');
  t.is((await api.refresh(first, 'key')).status, 200);
  t.is((await api.refresh(first)).error, 'invalid_grant');
  t.false(await isAlive());
});

test('a fast chain of refreshes leaves the store no larger, and its old tokens keep their meaning', async (t, store) => {
  const { auth, clock, first, rows, isAlive } = await loggedIn(t, store);
  const chain = [first];
  for (let step = 0; step < 200; step++) {
    clock.advance('250ms');
    chain.push((await auth.refresh(chain.at(-1))).refresh_token);
  }
  t.true((await rows('sessions'))[0].recent_uses.length < 400);
  t.is((await rows('events')).at(-1).type, 'login');

  await t.throwsAsync(auth.refresh(chain[80]), { code: 'invalid_grant' });
  t.true(await isAlive(), 'used just under 30 s ago');
  await t.throwsAsync(auth.refresh(chain[60]), { code: 'invalid_grant' });
  t.false(await isAlive(), 'used 35 s ago');
});

test('a forged or altered refresh token is refused and ends nothing', async (t, store) => {
  const { auth, api, clock, first } = await loggedIn(t, store);
  const other = (await auth.issue({ subject: 'user-2' })).refresh_token.split('.');
  const second = (await api.refresh(first)).body.refresh_token;
  clock.advance('1m');

  const [version, id, , mac] = second.split('.');
  const forgeries = [
    [version, id, 1, mac],
    [version, id, 3, mac],
    [version, id, '02', mac],
    [version, id, 1, other[3]],
    ['rt2', id, 2, mac],
  ];
  for (const text of [...forgeries.map((parts) => parts.join('.')), `${second}=`, ` ${second}`, 'rubbish']) {
    t.like(await api.refresh(text), { status: 401, error: 'invalid_grant' }, text);
    t.is((await api.post('/auth/invalidate', { refresh_token: text })).error, 'invalid_grant', text);
  }
  t.is((await api.refresh(second)).status, 200);
});

test('a token of one kind is refused in the place of the other, and nothing ends', async (t, store) => {
  const { api, pair, isAlive } = await loggedIn(t, store);
  t.is((await api.me(pair.refresh_token)).error, 'token_malformed');
  t.is((await api.invalidate(pair.refresh_token)).error, 'token_malformed');
  t.is((await api.refresh(pair.access_token)).error, 'invalid_grant');
  t.is((await api.post('/auth/invalidate', { refresh_token: pair.access_token })).error, 'invalid_grant');
  t.true(await isAlive());
});

test('a refresh token from after a restored backup is refused and ends nothing', async (t, store) => {
  const { api, parts, first, isAlive } = await loggedIn(t, store);
  const second = (await api.refresh(first)).body.refresh_token;
  await parts.store.write((db) => db('retoken_sessions').update({ generation: 1, recent_uses: '[]' }));
  t.is((await api.refresh(second)).error, 'invalid_grant');
  t.true(await isAlive());
});

test('a tab of 1.0, which would sign out and leave the session to a thief, is told to ask again', async (t) => {
  const { api, clock } = await startApp(t);
  const { refresh_token } = await api.register();
  const loot = (await api.refresh((await api.refresh(refresh_token)).body.refresh_token)).body;
  t.like(await api.refresh(refresh_token, '1-2-3-4'), { status: 429, error: 'rate_limited' });
  clock.advance('31s');
  t.is((await api.refresh(refresh_token, '1-2-3-4')).error, 'invalid_grant');
  t.is((await api.me(loot.access_token)).error, 'token_revoked');
});
