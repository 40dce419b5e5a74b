// Whoever is not the user in person is refused by every route and call, but for a short list. A new one fails here until it is put
// into a table.
import test from 'ava';
import { routesOf } from '../../dist/routes/router.js';
import { loadHost } from '../adapters/hosts.js';
import { forThisNode, ONE_OF_EACH } from '../adapters/versions.js';
import { SERVICE_KEY } from '../support/app.js';
import { requestWith, valueOf } from '../support/cookies.js';
import { listen, PASSWORD } from '../support/http.js';
import { bearing, SCOPE, startShop, verdictFor } from '../support/on-behalf.js';

const ADMIN = ['retoken:admin'];
const NEW_PASSWORD = 'another long password';

/** Routes that go by a key, or by what is in their body, and never by the caller's session. */
const BY_NO_SESSION = [
  ...['register', 'login', 'refresh', 'reset', 'device', 'form/login', 'form/register'].map(
    (name) => `POST /auth/${name}`,
  ),
  ...['', '/leave', '/terms', '/renew', '/retire', '/check', '/cookie', '/sessions'].map(
    (name) => `POST /auth/feed${name}`,
  ),
  ...['token', 'revoke', 'introspect'].map((name) => `POST /oauth/${name}`),
  ...['jwks.json', 'oauth-authorization-server', 'openid-configuration'].map(
    (name) => `GET /.well-known/${name}`,
  ),
  'GET /retoken.js',
];

/** For each other route, requests that succeed for an admin in person, or else with the service key. */
const requestsWith = ({ otherSession, otherToken }) => ({
  'POST /auth/invalidate': {
    all: { json: { scope: 'all' } },
    others: { json: { scope: 'others' } },
    own: {},
  },
  'POST /auth/form/logout': {
    all: { form: { scope: 'all' } },
    others: { form: { scope: 'others' } },
    own: {},
  },
  'POST /auth/reauthenticate': { '': { json: { password: PASSWORD } } },
  'POST /auth/form/reauthenticate': { '': { form: { password: PASSWORD } } },
  'POST /auth/password': { '': { json: { current_password: PASSWORD, new_password: NEW_PASSWORD } } },
  'GET /auth/me': { '': {} },
  'ALL /auth/check': {
    '': {},
    scoped: { query: `?api_scope=${SCOPE}` },
    'other scope': { query: '?api_scope=other' },
  },
  'ALL /auth/check/envoy': {
    '': { query: `?path=/&api_scope=${SCOPE}` },
    scoped: { query: `?api_scope=${SCOPE}&path=/` },
  },
  'GET /auth/sessions': { '': {} },
  'DELETE /auth/sessions/:id': { '': { id: otherSession } },
  'POST /auth/api-tokens': { '': { json: { name: 'more', scopes: [SCOPE] } } },
  'GET /auth/api-tokens': { '': {} },
  'DELETE /auth/api-tokens/:id': { '': { id: otherToken } },
  'POST /admin/sessions': { '': { json: { subject: 'agent' } } },
  'GET /admin/sessions': { '': {} },
  'PATCH /admin/sessions/:id': { '': { id: otherSession, json: { claims: { a: 1 } } } },
  'POST /admin/user-changed': { '': { json: { subject: 'other', roles: [] } } },
  'POST /admin/revoke': { '': { json: { subject: 'agent' } } },
  'GET /admin/events': { '': {} },
  'GET /admin/users': { '': {} },
  'POST /admin/users': { '': { json: { username: 'more', password: PASSWORD } } },
  'PATCH /admin/users/:id': { '': { id: 'agent', json: { roles: ADMIN } } },
  'DELETE /admin/users/:id': { '': { id: 'agent' } },
  'POST /admin/impersonate': { '': { json: { subject: 'agent', reason: 'why not' } } },
  'POST /admin/reset-tokens': { '': { json: { user: 'agent' } } },
});

const FOR_ACTORS = [
  'GET /auth/me',
  'GET /auth/sessions',
  'GET /auth/api-tokens',
  ...['', ' scoped', ' other scope'].map((name) => `ALL /auth/check${name}`),
  ...['', ' scoped'].map((name) => `ALL /auth/check/envoy${name}`),
  'POST /auth/invalidate own',
  'POST /auth/form/logout own',
];

/** Each kind, as the customer: how it is made, what it may, and what it gets otherwise where it is read at all. */
const KINDS = {
  'an API token': {
    make: async ({ makeToken }) => ({ token: (await makeToken()).token }),
    may: ['ALL /auth/check scoped', 'ALL /auth/check/envoy scoped'],
    mayCall: ['check scoped', 'verify scoped', 'revoke'],
    refusal: 'insufficient_scope',
  },
  "an actor's token": {
    make: async ({ act }) => ({ token: (await act()).access_token }),
    may: FOR_ACTORS,
    mayCall: ['check', 'check scoped', 'verify', 'verify scoped', 'revoke'],
    refusal: 'forbidden',
  },
  "an actor's cookie": {
    make: async ({ actInBrowser }) => ({ cookie: (await actInBrowser()).both }),
    may: FOR_ACTORS,
    mayCall: ['check', 'check scoped', 'cookies.logout'],
    refusal: 'forbidden',
  },
  "the token of an actor's cookie": {
    make: async ({ actInBrowser, auth }) => ({
      token: (await auth.check(requestWith((await actInBrowser()).both))).token,
    }),
    may: FOR_ACTORS,
    mayCall: ['check', 'check scoped', 'verify', 'verify scoped', 'revoke'],
    refusal: 'forbidden',
  },
};

/** The customer is an admin, and has another session and an API token to lose. */
async function start(t, options) {
  const shop = await startShop(t, options);
  await shop.setRoles('customer', ADMIN);
  const ids = {
    otherSession: (await shop.logIn('customer')).session_id,
    otherToken: (await shop.makeToken()).id,
  };
  const requests = Object.entries(requestsWith(ids)).flatMap(([route, variants]) =>
    Object.entries(variants).map(([variant, request]) => ({
      ...request,
      route,
      name: `${route} ${variant}`.trim(),
    })),
  );
  const stored = async () => ({
    sessions: (await shop.rows('sessions')).map(({ id, authenticated_at, next_authenticated_at, claims }) => [
      id,
      authenticated_at,
      next_authenticated_at,
      claims,
    ]),
    accounts: await shop.rows('accounts'),
    events: await shop.rows('events'),
  });
  return { ...shop, requests, stored };
}

/** Resolves to `'ok'`, or to the code of the refusal. */
async function send(api, { route, id = 'any', query = '', json, form }, { token, cookie }) {
  const [method, path] = route.replace('ALL', 'GET').split(' ');
  const headers = cookie && { Cookie: cookie };
  const answer = await api.send(method, path.replace(':id', id) + query, { json, form, token, headers });
  if (answer.status !== 303) return answer.status < 300 ? 'ok' : answer.error;
  return new URL(answer.headers.get('Location'), api.url).searchParams.get('error') ?? 'ok';
}

/** The form routes read only a cookie, and `/admin` and a pair's reauthentication only a token. */
function isUnread({ route }, { cookie }) {
  return cookie ? /\/admin\/|\/auth\/reauthenticate/.test(route) : route.includes('/form/');
}

test('every route is in one of the tables', async (t) => {
  const { parts } = await startShop(t);
  t.deepEqual(
    routesOf(parts)
      .map(({ method, path }) => `${method} ${path}`)
      .sort(),
    [...BY_NO_SESSION, ...Object.keys(requestsWith({}))].sort(),
  );
});

test.serial('each of those requests succeeds for someone', async (t) => {
  for (const index of (await start(t)).requests.keys()) {
    const { api, auth, requests, logIn, signIn } = await start(t);
    const request = requests[index];
    const caller = request.route.includes('/form/')
      ? { cookie: await signIn({ subject: 'customer' }) }
      : { token: (await logIn('customer')).access_token };
    const outcome = await send(api, request, caller);
    const isForKey =
      outcome === 'forbidden' && /^(POST|PATCH) \/admin\/(sessions|user-changed)/.test(request.route);
    t.is(isForKey ? await send(api, request, { token: SERVICE_KEY }) : outcome, 'ok', request.name);
    await auth.close();
  }
});

for (const name of forThisNode(ONE_OF_EACH)) {
  for (const [kind, { make, may, refusal }] of Object.entries(KINDS)) {
    test.serial(`${kind} opens only the routes on its list [${name}]`, async (t) => {
      const shop = await start(t);
      const { auth, requests, stored } = shop;
      const api = await listen(t, await (await loadHost(name)).listenerOf(auth, {}));
      const caller = await make(shop);
      const before = await stored();

      for (const request of requests.filter((each) => !may.includes(each.name))) {
        const wanted = refusal === 'forbidden' && isUnread(request, caller) ? 'token_missing' : refusal;
        t.is(await send(api, request, caller), wanted, request.name);
      }
      t.deepEqual(await stored(), before);

      for (const request of requests.filter((each) => may.includes(each.name) && !isUnread(each, caller)))
        t.is(await send(api, request, await make(shop)), 'ok', request.name);
    });
  }

  test.serial(
    `an API token opens only the app's guards for its scope, at a verifier too [${name}]`,
    async (t) => {
      const { makeToken, logIn, everyGuard } = await startShop(t);
      const [{ token }, { access_token }] = [await makeToken(), await logIn('customer')];
      const { listenerOf, isNative } = await loadHost(name);

      for (const guard of await everyGuard()) {
        for (const [protect, wanted] of [
          [{}, 403],
          [{ apiScope: undefined }, 403],
          [{ apiScope: 'orders' }, 403],
          [{ apiScope: () => undefined }, 403],
          [{ apiScope: async () => [SCOPE] }, 403],
          [{ apiScope: SCOPE }, 200],
          [{ apiScope: async (request) => isNative(request) && SCOPE }, 200],
          [{ apiScope: SCOPE, audience: 'other' }, 401],
        ]) {
          const api = await listen(t, await listenerOf(guard, { protect, require: { maxAge: '1h' } }));
          const answer = await api.get('/orders', token);
          t.like(answer, { status: wanted, renewal: null });
          if (wanted === 403) t.regex(answer.headers.get('WWW-Authenticate'), /error="insufficient_scope"/);
          if (wanted === 401) continue;
          t.is(
            (await api.get('/staff', token)).error,
            wanted === 200 ? 'insufficient_user_authentication' : 'insufficient_scope',
          );
          t.is((await api.get('/staff', access_token)).status, 200);
        }
        const open = await listen(t, await listenerOf(guard, { protect: { optional: true } }));
        t.like(await open.get('/orders', token), { status: 200, body: { user: undefined } });
      }
    },
  );
}

test('no other route under /auth takes a request that has an API token, or an API token in its body', async (t) => {
  const { api, makeToken } = await startShop(t);
  const { token } = await makeToken();
  for (const route of BY_NO_SESSION.filter((each) => each.includes(' /auth/')))
    t.is(
      await send(api, { route, json: { username: 'Cus', password: PASSWORD } }, { token }),
      'insufficient_scope',
      route,
    );

  const inBody = (path, json) => send(api, { route: `POST ${path}`, json }, {});
  t.is(await inBody('/auth/invalidate', { access_token: token }), 'insufficient_scope');
  t.is(await inBody('/auth/invalidate', { refresh_token: token }), 'invalid_grant');
  t.is(await inBody('/auth/refresh', { refresh_token: token }), 'invalid_grant');
  t.is(await inBody('/oauth/token', { grant_type: 'refresh_token', refresh_token: token }), 'invalid_grant');
  t.is(await inBody('/auth/reset', { token, password: NEW_PASSWORD }), 'invalid_grant');
});

test('an API token that getToken finds is refused alike', async (t) => {
  let found;
  const { api, makeToken, requests } = await start(t, { getToken: () => found });
  found = (await makeToken()).token;
  const byToken = requests.filter(
    ({ name }) => / \/auth\/(?!form)/.test(name) && !KINDS['an API token'].may.includes(name),
  );
  for (const request of byToken) t.is(await send(api, request, {}), 'insufficient_scope', request.name);
});

test("a client cannot name the scope itself, through a proxy that passes the client's query on", async (t) => {
  const { api, makeToken } = await startShop(t);
  const { token } = await makeToken();
  for (const query of [`api_scope=${SCOPE}`, `a=1&%61pi%5Fscope=${SCOPE}`]) {
    const headers = { 'X-Forwarded-Uri': `/settings?${query}` };
    t.is((await api.get(`/auth/check?${query}`, token, { headers })).error, 'insufficient_scope');
  }
  t.is((await api.get(`/auth/check?api_scope=other&api_scope=${SCOPE}`, token)).error, 'insufficient_scope');
});

test('introspection finds no API token active, and names the actor of both tokens of a pair', async (t) => {
  const { api, makeToken, act } = await startShop(t);
  const introspect = async (token) =>
    (await api.post('/oauth/introspect', { token }, { token: SERVICE_KEY })).body;
  t.deepEqual(await introspect((await makeToken()).token), { active: false });
  const pair = await act();
  for (const token of [pair.access_token, pair.refresh_token])
    t.like(await introspect(token), {
      active: true,
      sub: 'customer',
      act: { sub: 'agent', name: 'Age' },
      auth_time: undefined,
    });
});

/** Calls that take no credential, user or session of a caller. The app vouches for them. */
const BY_THE_APP = [
  ...[
    'routes',
    'protect',
    'require',
    'watch',
    'on',
    'close',
    'issue',
    'login',
    'sessions',
    'updateSession',
    'userChanged',
  ],
  ...['login', 'issue'].map((name) => `cookies.${name}`),
  ...['get', 'list', 'create', 'delete', 'resetToken'].map((name) => `users.${name}`),
  ...['create', 'list', 'revoke'].map((name) => `apiTokens.${name}`),
];

const orThrow = (verdict) => verdict.ok || Promise.reject(verdict.error);
const AS_AGENT = { subject: 'agent', reason: 'why not' };

/** Each other call, with whatever an app has of its caller. The first word is the call's name. */
const CALLS = {
  check: (auth, { request }) => auth.check(request).then(orThrow),
  'check scoped': (auth, { request }) => auth.check(request, { apiScope: SCOPE }).then(orThrow),
  'check with maxAge': (auth, { request }) =>
    auth.check(request, { apiScope: SCOPE, maxAge: '100d' }).then(orThrow),
  verify: (auth, { secret }) => auth.verify(secret),
  'verify scoped': (auth, { secret }) => auth.verify(secret, { apiScope: SCOPE }),
  refresh: (auth, { secret }) => auth.refresh(secret),
  reauthenticate: (auth, { secret }) => auth.reauthenticate(secret),
  impersonate: (auth, { user }) => auth.impersonate({ ...AS_AGENT, actor: user }),
  revoke: (auth, { token }) => auth.revoke({ token }),
  'revoke the others': (auth, { user }) => auth.revoke({ subject: user.sub, except: user.sid }),
  'users.update': (auth, { user }) =>
    auth.users.update(user.sub, { password: NEW_PASSWORD }, { except: user.sid }),
  'users.resetPassword': (auth, { secret }) => auth.users.resetPassword(secret, NEW_PASSWORD),
  'cookies.impersonate': (auth, { user, request }) =>
    auth.cookies.impersonate({ ...AS_AGENT, actor: user }, request),
  'cookies.reauthenticate': (auth, { request }) => auth.cookies.reauthenticate(request),
  'cookies.reauthenticate by password': (auth, { request }) =>
    auth.cookies.reauthenticate(request, { password: PASSWORD }),
  'cookies.logout': async (auth, { request }) =>
    (await auth.cookies.logout(request)).session_id ?? Promise.reject({ status: 401 }),
  'cookies.logout of all': (auth, { request }) => auth.cookies.logout(request, { scope: 'all' }),
  'cookies.logout of the others': (auth, { request }) => auth.cookies.logout(request, { scope: 'others' }),
};

test('every call is in one of the tables', async (t) => {
  const namesIn = (object, prefix = '') =>
    Object.entries(object).flatMap(([name, value]) =>
      typeof value === 'function' ? prefix + name : namesIn(value, `${name}.`),
    );
  const listed = new Set([...BY_THE_APP, ...Object.keys(CALLS).map((name) => name.split(' ')[0])]);
  t.deepEqual(namesIn((await startShop(t)).auth).sort(), [...listed].sort());
});

for (const [kind, { make, mayCall }] of Object.entries(KINDS)) {
  test(`${kind} gets through only the calls on its list`, async (t) => {
    const shop = await start(t);
    const { auth, stored, everyGuard } = shop;
    async function newCaller() {
      const { token, cookie } = await make(shop);
      const request = cookie ? requestWith(cookie) : bearing(token);
      const { user } = await auth.check(request, { apiScope: SCOPE });
      return { request, user, token, secret: token ?? valueOf(cookie.split('; ')[1]) };
    }
    const [guards, caller] = [await everyGuard(), await newCaller()];
    const those = (name) => (/^(check|verify)/.test(name) ? guards : [auth]);
    const before = await stored();

    for (const [name, call] of Object.entries(CALLS).filter(([each]) => !mayCall.includes(each))) {
      for (const guard of those(name)) {
        const { status } = await call(guard, caller).then(
          () => ({ status: 200 }),
          (error) => error,
        );
        t.true([400, 401, 403].includes(status), `${name}: ${status}`);
      }
    }
    t.deepEqual(await stored(), before);
    for (const name of mayCall)
      for (const guard of those(name)) await t.notThrowsAsync(CALLS[name](guard, await newCaller()), name);
  });
}

test('an API token counts in no other place, and nothing else counts as one', async (t) => {
  const { auth, ask, makeToken, logIn, signIn } = await startShop(t);
  const { token, id } = await makeToken();
  t.is((await verdictFor(auth, token)).sub, 'customer');
  for (const name of ['retoken_session', 'retoken_session_acting'])
    t.is(await ask(`${name}=${token}`, { apiScope: SCOPE }), 'token_malformed');

  const cookie = valueOf(await signIn({ subject: 'customer' }));
  t.is(await ask(`retoken_session=${cookie.replace(cookie.split('.')[1], id)}`), 'token_invalid');
  for (const other of [cookie, (await logIn('customer')).refresh_token])
    t.is(await verdictFor(auth, other), 'token_malformed');
});
