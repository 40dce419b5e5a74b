// What an app can say about a session when it starts one.
import test from 'ava';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { testEachStore } from '../support/stores.js';
import { gate } from '../support/waiting.js';

const DEMO = { username: 'demo', password: PASSWORD };

testEachStore('a session has its own lifetimes, from the call or the route', async (t, store) => {
  const { auth, api, clock } = await startApp(t, store);
  let short = await auth.issue({ subject: 'user-1', sessionTtl: '3h', idleTtl: '2h' });
  const idle = (
    await api.post('/admin/sessions', { subject: 'user-1', idle_ttl: 3600 }, { token: SERVICE_KEY })
  ).body;
  clock.advance('90m');
  t.is((await api.refresh(idle.refresh_token)).error, 'invalid_grant');
  short = await auth.refresh(short.refresh_token);
  clock.advance('90m');
  t.is((await api.refresh(short.refresh_token)).error, 'invalid_grant');
});

test('a lifetime above its setting, or one that is none, starts nothing', async (t) => {
  const { auth, rows } = await startApp(t);
  for (const [terms, message] of [
    [{ sessionTtl: '91d' }, /\(91d\) cannot be above the setting sessionTtl \(90d\)/],
    [{ idleTtl: '15d' }, /idleTtl/],
    [{ idleTtl: 0 }, /idleTtl must be at least 1s/],
    [{ sessionTtl: 'a week' }, /sessionTtl must be a duration/],
    [{ ip: 'somewhere' }, /ip must be one IP address/],
  ])
    await t.throwsAsync(auth.issue({ subject: 'user-1', ...terms }), { code: 'invalid_request', message });
  t.deepEqual(await rows('sessions'), []);
});

test('a session shorter than ACCESS_TTL is renewed in the second half of its token, and once', async (t) => {
  const { auth, api, clock } = await startApp(t);
  const { access_token, expires_in } = await auth.issue({ subject: 'user-1', idleTtl: '4m' });
  t.is(expires_in, 240);
  clock.advance('119s');
  t.like(await api.me(access_token), { status: 200, renewal: null });
  clock.advance('1s');
  const { renewal } = await api.me(access_token);
  t.is(claimsOf(renewal).exp, claimsOf(access_token).exp + 120);
  t.like(await api.me(renewal), { status: 200, renewal: null });
});

test('a token that lasts as long as its session is looked up once, and still hears of changes', async (t) => {
  const { auth, api, clock, parts } = await startApp(t);
  const { access_token, session_id } = await auth.issue({ subject: 'user-1', roles: [], sessionTtl: '4m' });
  clock.advance('3m');
  t.like(await api.me(access_token), { status: 200, renewal: null });
  const { read } = parts.store;
  parts.store.read = (work, lane, anew) => (t.is(lane, 'log'), read(work, lane, anew));
  for (let n = 0; n < 5; n++) t.like(await api.me(access_token), { status: 200, renewal: null });
  parts.store.read = read;
  await auth.updateSession(session_id, { claims: { org: 'north' } });
  t.is((await api.me(access_token)).body.org, 'north');
  clock.advance('1m');
  t.is((await api.me(access_token)).error, 'token_expired');
});

test('remember: false gives SHORT_SESSION_TTL, and cookies that end with the browser, also after a refresh', async (t) => {
  const { auth, api, clock } = await startApp(t);
  await api.register();
  const withCookies = (path, body, cookies = []) =>
    api
      .post(
        path,
        { ...body, storage_key: 'retoken' },
        {
          headers: {
            'Retoken-Storage': 'cookie',
            Cookie: cookies.map((cookie) => cookie.split(';')[0]).join('; '),
          },
        },
      )
      .then(({ headers }) => headers.getSetCookie().filter((cookie) => !cookie.includes('=;')));
  const first = await withCookies('/auth/login', { ...DEMO, remember: false });
  const next = await withCookies('/auth/refresh', {}, first);
  t.deepEqual(
    [...first, ...next].map((cookie) => /Max-Age|Expires/i.test(cookie)),
    [false, false, false, false],
  );
  t.regex((await withCookies('/auth/login', { ...DEMO, remember: true }))[0], /Max-Age=7776000/);

  const [short, usual] = [await auth.login({ ...DEMO, remember: false }), await auth.login(DEMO)];
  clock.advance('12h');
  t.is((await api.refresh(short.refresh_token)).error, 'invalid_grant');
  t.is((await api.refresh(usual.refresh_token)).status, 200);
});

test('login() is throttled by its ip, and with none shuts out only that username', async (t) => {
  const { auth, api } = await startApp(t, {
    loginLimit: '1/15m',
    authenticate: ({ username, password }) => password === PASSWORD && { subject: username },
  });
  const codeOf = (request) =>
    auth.login({ ...DEMO, ...request }).then(
      () => 'ok',
      ({ code }) => code,
    );
  t.is(await codeOf({ password: 'wrong', ip: '127.0.0.1' }), 'invalid_credentials');
  t.is((await api.post('/auth/login', DEMO)).status, 429);
  t.is(await codeOf({ ip: '::ffff:127.0.0.1' }), 'rate_limited');
  t.is(await codeOf({ ip: '192.0.2.1' }), 'ok');

  for (let n = 0; n < 12; n++) await codeOf({ username: `other-${n}`, password: 'wrong' });
  t.deepEqual([await codeOf({ username: 'other-1' }), await codeOf({})], ['rate_limited', 'ok']);
});

testEachStore(
  'lists, events and revoke({user}) know the username and the device that issue() was given',
  async (t, store) => {
    const { auth, api } = await startApp(t, store);
    const events = [];
    auth.on('*', (event) => events.push(event));
    await auth.issue({
      subject: 7,
      name: 'Demo',
      username: 'Demo@example.com',
      ip: '192.0.2.1',
      userAgent: 'A\nphone',
    });
    await api.post(
      '/admin/sessions',
      { subject: 7, ip: '192.0.2.2', user_agent: 'A till' },
      { token: SERVICE_KEY },
    );
    await auth.issue({ subject: 8 });

    const first = await auth.sessions({ subject: 7, limit: 1, after: null });
    const second = await auth.sessions({ subject: '7', after: first.next });
    const items = [...first.items, ...second.items];
    t.deepEqual({ items, next: second.next }, (await api.get('/admin/sessions?subject=7', SERVICE_KEY)).body);
    t.like(
      items.toSorted((a, b) => a.ip.localeCompare(b.ip)),
      [
        { subject: '7', name: 'Demo', username: 'Demo@example.com', ip: '192.0.2.1' },
        { subject: '7', username: null, ip: '192.0.2.2', user_agent: 'A till' },
      ],
    );
    t.like(events[0], { type: 'login', username: 'Demo@example.com', ip: '192.0.2.1' });
    t.notRegex(events[0].user_agent, /\n/);
    await t.throwsAsync(auth.sessions({ subject: undefined }), { message: /subject is required/ });
    await t.throwsAsync(auth.issue({ subject: 2 ** 53 }), { code: 'invalid_request' });
    t.deepEqual(await auth.revoke({ user: 'demo@example.com' }), { revoked: 2 });
  },
);

test('issue() with no name and no roles asks loadUser, and starts without it if that has no answer', async (t) => {
  const asked = [];
  const answers = {
    known: () => ({ name: 'Known', roles: ['editor'] }),
    gone: () => null,
    failing: () => JSON.parse('{'),
  };
  const { auth } = await startApp(t, { loadUser: (...args) => (asked.push(args), answers[args[0]]()) });
  const { access_token, session_id } = await auth.issue({ subject: 'known', claims: { org: 'north' } });
  t.like(claimsOf(access_token), { name: 'Known', roles: ['editor'], org: 'north' });
  await auth.issue({ subject: 'known', roles: [] });
  t.deepEqual(asked, [['known', { id: session_id, claims: { org: 'north' } }]]);
  for (const subject of ['gone', 'failing'])
    t.like(claimsOf((await auth.issue({ subject })).access_token), { name: subject, roles: [] });
});

testEachStore('a demotion while issue() is asking loadUser is not lost', async (t, store) => {
  const slow = gate();
  let roles = ['admin'];
  const { auth } = await startApp(t, {
    ...store,
    loadUser: (_subject, _session, user = { roles }) => slow.wait().then(() => user),
  });
  const issuing = auth.issue({ subject: 'user-1' });
  await slow.reached;
  roles = [];
  await auth.userChanged('user-1');
  slow.open();
  t.deepEqual(claimsOf((await issuing).access_token).roles, []);
});

test("a login takes a checkbox's value for remember, and only a no shortens the session", async (t) => {
  const { api } = await startApp(t);
  await api.register();
  const cases = [['on'], [1], [null], [''], ['yes'], [0, false], ['off', false], ['False', false]];
  for (const [remember, inPair] of cases) {
    const answer = await api.post('/auth/login', { username: 'demo', password: PASSWORD, remember });
    t.like(answer, { status: 200, body: { remember: inPair } }, String(remember));
  }
});
