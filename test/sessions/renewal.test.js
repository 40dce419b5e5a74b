import { restartSwept, startApp } from '../support/app.js';
import { claimsOf, times } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

async function loggedIn(t, options) {
  const started = await startApp(t, options);
  const pair = await started.auth.issue({ subject: 'user-1' });
  return { ...started, pair, token: pair.access_token };
}

test('a token is fresh, then renewed, then in grace, then expired', async (t, store) => {
  const { api, clock, token } = await loggedIn(t, store);

  clock.advance('599s');
  t.like(await api.get('/', token), { status: 200, renewal: null });

  clock.advance('1s');
  const near = await api.get('/', token);
  t.is(near.status, 200);
  t.is(claimsOf(near.renewal).exp, claimsOf(token).exp + 600);
  t.like(await api.get('/', near.renewal), { status: 200, renewal: null });

  clock.advance('70m');
  const inGrace = await api.get('/', token);
  t.is(inGrace.status, 200);
  t.is(claimsOf(inGrace.renewal).exp, clock() / 1000 + 1200);

  clock.advance('1ms');
  const late = await api.get('/', token);
  t.like(late, { status: 401, error: 'token_expired', renewal: null });
  t.is(late.headers.get('Token-Expired'), 'true');
  t.regex(late.headers.get('WWW-Authenticate'), /^Bearer .*error="invalid_token"/);
});

test('with GRACE=0 a token works only within the clock skew', async (t, store) => {
  const { api, clock, token } = await loggedIn(t, { ...store, grace: 0 });
  clock.advance('1204s');
  t.is((await api.get('/', token)).status, 200);
  clock.advance('1s');
  t.is((await api.get('/', token)).error, 'token_expired');
});

test('with RENEW_WITHIN=0 no unexpired token is renewed', async (t, store) => {
  const { api, clock, token } = await loggedIn(t, { ...store, renewWithin: 0 });
  clock.advance('1199s');
  t.like(await api.get('/', token), { status: 200, renewal: null });
  clock.advance('1m');
  t.truthy((await api.get('/', token)).renewal);
});

for (const [when, age] of [
  ['close to expiry', '15m'],
  ['in grace', '30m'],
]) {
  test(`50 parallel requests with a token ${when} all succeed with one new token`, async (t, store) => {
    const { api, clock, token, rows } = await loggedIn(t, store);
    clock.advance(age);
    const answers = await times(50, () => api.get('/', token));
    clock.advance('1m');
    answers.push(await api.get('/', token));

    t.deepEqual([...new Set(answers.map(({ status }) => status))], [200]);
    t.truthy(answers[0].renewal);
    t.is(new Set(answers.map(({ renewal }) => renewal)).size, 1);
    t.is((await rows('sessions'))[0].serial, 2, 'one token from the login, and one from the renewal');
  });
}

test('renewal and refresh keep the custom claims and the audience', async (t, store) => {
  const mount = (app, auth) =>
    app.use(auth.protect({ audience: 'billing' })).use((ctx) => void (ctx.status = 204));
  const { auth, api, clock } = await startApp(t, store, { mount });
  const kept = { name: 'Zoë', roles: ['payer'], aud: 'billing', plan: { tier: 2 }, constructor: 'x' };
  const pair = await auth.issue({
    subject: 'u',
    name: 'Zoë',
    roles: ['payer'],
    audience: 'billing',
    claims: { plan: { tier: 2 }, constructor: 'x' },
  });

  clock.advance('15m');
  t.like(claimsOf((await api.get('/', pair.access_token)).renewal), { ...kept, sid: pair.session_id });
  t.like(claimsOf((await auth.refresh(pair.refresh_token)).access_token), { ...kept, sid: pair.session_id });
});

test('a token from before the latest refresh works until it expires, and is not renewed', async (t, store) => {
  const { api, clock, pair, token, another } = await loggedIn(t, store);
  clock.advance('15m');
  const { renewal } = await api.get('/', token);
  const other = await another();
  await other.auth.refresh(pair.refresh_token);

  t.like(await other.api.get('/', token), { status: 200, renewal: null });
  t.like(await api.get('/', token), { status: 200, renewal }, 'a process that has renewed it does so again');
  clock.advance('6m');
  t.is((await api.get('/', token)).error, 'token_expired');
  clock.advance('15m');
  t.is((await api.get('/', renewal)).error, 'token_expired');
});

test('sliding stops at SLIDE_LIMIT, and a refresh starts it again', async (t, store) => {
  const { api, clock, pair } = await loggedIn(t, { ...store, slideLimit: '1h' });
  let token = pair.access_token;
  for (let step = 0; step < 3; step++) {
    clock.advance('15m');
    token = (await api.get('/', token)).renewal;
  }
  clock.advance('15m');
  t.like(await api.get('/', token), { status: 200, renewal: null });
  clock.advance('15m');
  t.is((await api.get('/', token)).error, 'token_expired');

  const next = (await api.refresh(pair.refresh_token)).body;
  clock.advance('15m');
  t.truthy((await api.get('/', next.access_token)).renewal);
});

test('a lowered SLIDE_LIMIT applies to existing sessions', async (t, store) => {
  const { clock, token, restart } = await loggedIn(t, store);
  clock.advance('30m');
  const { api } = await restart({ slideLimit: '30m' });
  t.is((await api.get('/', token)).error, 'token_expired');
});

test('RETIRE_AFTER revokes a token that long after its first renewal', async (t, store) => {
  const { auth, api, clock, token, another } = await loggedIn(t, { ...store, retireAfter: '30s' });
  const other = await another();
  clock.advance('11m');
  const { renewal } = await api.get('/', token);

  clock.advance('29s');
  t.is((await other.api.get('/', token)).status, 200);
  clock.advance('1s');
  t.is((await api.get('/', token)).error, 'token_revoked');
  t.is((await other.api.get('/', token)).error, 'token_revoked');
  await t.throwsAsync(auth.verify(token), { code: 'token_revoked' });
  t.is((await api.get('/', renewal)).status, 200);
});

test('no token outlives its session, and one that cannot gain time is not renewed', async (t, store) => {
  const { api, clock, token } = await loggedIn(t, { ...store, sessionTtl: '25m' });
  const end = clock() / 1000 + 25 * 60;
  clock.advance('16m');
  const { renewal } = await api.get('/', token);
  t.is(claimsOf(renewal).exp, end);
  t.is((await api.get('/', token)).renewal, renewal);
  t.like(await api.get('/', renewal), { status: 200, renewal: null });

  clock.advance('9m');
  t.is((await api.get('/', renewal)).error, 'token_expired');
});

for (const retireAfter of [undefined, '5m']) {
  test(`a token that was renewed gets its successor again with no I/O [RETIRE_AFTER=${retireAfter}]`, async (t, store) => {
    const { api, parts, clock, token } = await loggedIn(t, { ...store, retireAfter });
    clock.advance('11m');
    const { renewal } = await api.get('/', token);
    for (const method of ['read', 'write'])
      parts.store[method] = () => Promise.reject(new Error(`A ${method}`));
    t.like(await api.get('/', token), { status: 200, renewal });
  });
}

test('a remembered renewal is not handed out once it is revoked or old', async (t, store) => {
  const { api, clock, token } = await loggedIn(t, store);
  clock.advance('11m');
  const first = (await api.get('/', token)).renewal;
  await api.invalidate(first, 'token');
  const second = (await api.get('/', token)).renewal;
  t.like(await api.get('/', second), { status: 200, renewal: null });

  clock.advance('11m');
  t.like(await api.get('/', (await api.get('/', token)).renewal), { status: 200, renewal: null });
});

test('a logout that races with renewals and a refresh leaves no working token', async (t, store) => {
  const { auth, api, clock, another } = await startApp(t, store);
  const other = await another();
  const pairs = await times(10, (n) => auth.issue({ subject: `user-${n}` }));
  clock.advance('15m');

  for (const [n, { access_token, refresh_token }] of pairs.entries()) {
    const calls = [
      () => api.get('/', access_token),
      () => other.api.refresh(refresh_token),
      () => api.invalidate(access_token),
    ];
    const answers = await Promise.all(calls.map((_, turn) => calls[(turn + n) % 3]()));
    for (const token of [
      access_token,
      ...answers.flatMap(({ renewal, body }) => renewal ?? body.access_token ?? []),
    ]) {
      t.is((await other.api.get('/', token)).error, 'token_revoked');
    }
    for (const token of [refresh_token, ...answers.flatMap(({ body }) => body.refresh_token ?? [])]) {
      t.is((await api.refresh(token)).error, 'invalid_grant');
    }
  }
});

test('checking a fresh token asks nothing of the database', async (t, store) => {
  const { clock, token, ...before } = await loggedIn(t, { ...store, eventTtl: '1m' });
  clock.advance('2m');
  const { api, parts } = await restartSwept(t, before);

  const lanes = new Set();
  for (const name of ['read', 'write']) {
    const original = parts.store[name];
    parts.store[name] = (work, lane = 'request') => (lanes.add(lane), original(work, lane));
  }
  await parts.follower.sync();
  t.true((await times(20, () => api.get('/', token))).every(({ status }) => status === 200));
  t.deepEqual([...lanes], ['log']);
});
