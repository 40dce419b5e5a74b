// What an API token may open is in test/routes/who-may.test.js.
import { hash } from 'node:crypto';
import test from 'ava';
import { Outage } from '../../dist/base/errors.js';
import { SERVICE_KEY } from '../support/app.js';
import { countLookUps } from '../support/cookies.js';
import { PASSWORD, times, timesInTurn } from '../support/http.js';
import { bearing, SCOPE, startShop, verdictFor, verdictsFor } from '../support/on-behalf.js';
import { testEachStore } from '../support/stores.js';
import { askFeed } from '../support/verifiers.js';
import { eventually, gate } from '../support/waiting.js';

const DAY = 86_400_000;
const withChecksum = (text) => text + hash('sha256', text).slice(0, 8);
const flipped = (text, at) => text.slice(0, at) + (text[at] === '0' ? '1' : '0') + text.slice(at + 1);

for (const elsewhere of [false, true]) {
  const whose = elsewhere ? "loadUser's user" : 'an account';

  testEachStore(
    `the token of ${whose} gives the owner's current roles everywhere, until it is revoked`,
    async (t, store) => {
      const { auth, clock, makeToken, setRoles, everyGuard, listen } = await startShop(t, {
        ...store,
        elsewhere,
      });
      const [guards, events] = [await everyGuard(), listen()];
      const { token, id, ...rest } = await makeToken({ scopes: [SCOPE, 'b', 'b'] });
      const [created_at, expires_at] = [0, 90 * DAY].map((later) => new Date(clock() + later).toISOString());
      t.deepEqual(rest, { name: 'export', scopes: [SCOPE, 'b'], created_at, expires_at });
      t.is(token, withChecksum(/^rtk_[0-9a-f]{72}/.exec(token)[0]));
      t.like(events(), [
        {
          type: 'api_token_created',
          subject: 'customer',
          username: 'Cus',
          session_id: id,
          reason: `export: ${SCOPE} b`,
        },
      ]);

      for (const guard of guards) {
        const verdict = await guard.check(bearing(token), { apiScope: SCOPE, role: 'buyer' });
        t.like(verdict, {
          token,
          user: { sub: 'customer', name: 'Cus', api_token: { id, name: 'export', scopes: [SCOPE, 'b'] } },
        });
        t.false('auth_time' in verdict.user);
      }
      await setRoles('customer', ['vip']);
      for (const guard of guards) t.deepEqual((await verdictFor(guard, token)).roles, ['vip']);

      const heard = [];
      for (const guard of guards.slice(0, 3))
        guard.watch(await verdictFor(guard, token), (reason) => heard.push(reason));
      await auth.apiTokens.revoke(id);
      t.deepEqual(await verdictsFor(guards, token), Array(4).fill('token_revoked'));
      t.deepEqual(heard, Array(3).fill('revoked'));
      t.like(events().at(-1), { type: 'session_ended', session_id: id, reason: 'the API token was revoked' });
    },
  );
}

testEachStore('it ends with its owner, and outlives their logouts', async (t, store) => {
  const { auth, api, makeToken, logIn } = await startShop(t, store);
  const asOwner = (use) => async () => use(await logIn('customer'));
  const setPassword = (options) => auth.users.update('customer', { password: PASSWORD }, options);
  const leaves = {
    logout: asOwner(({ access_token }) => api.invalidate(access_token)),
    'logout of all': asOwner(({ access_token }) => api.invalidate(access_token, 'all')),
    'logout of others': asOwner(({ access_token }) => api.invalidate(access_token, 'others')),
    'own password': asOwner(({ access_token: token }) =>
      api.post('/auth/password', { current_password: PASSWORD, new_password: PASSWORD }, { token }),
    ),
    'password with except': asOwner(({ session_id }) => setPassword({ except: session_id })),
    'revoke with except': asOwner(({ session_id }) => auth.revoke({ user: 'Cus', except: session_id })),
    'list of devices': (made) =>
      asOwner(({ access_token: token }) => api.send('DELETE', `/auth/sessions/${made.id}`, { token }))(),
    "another's revoke": () => auth.revoke({ subject: 'agent' }),
  };
  const ends = {
    revoke: () => auth.revoke({ user: 'Cus' }),
    everyone: () => auth.revoke({ all: true }),
    found: ({ token }) => api.post('/oauth/revoke', { token }),
    password: () => setPassword(),
    reset: async () => auth.users.resetPassword(await auth.users.resetToken('Cus'), PASSWORD),
    lock: () =>
      auth.users
        .update('customer', { locked: true })
        .then(() => auth.users.update('customer', { locked: false })),
    deletion: () => auth.users.delete('customer'),
  };

  for (const [name, step] of Object.entries({ ...leaves, ...ends })) {
    const made = await makeToken();
    await verdictFor(auth, made.token);
    await step(made);
    t.deepEqual(await verdictsFor([auth], made.token), [name in ends ? 'token_revoked' : 'customer'], name);
  }
});

test('it ends once loadUser no longer knows its owner, and an outage of that hook is 503', async (t) => {
  const { auth, clock, table, makeToken } = await startShop(t, { elsewhere: true });
  const { token } = await makeToken();
  Object.defineProperty(table, 'customer', { get: () => Promise.reject(new Error('down')) });
  t.is(await verdictFor(auth, token), 'unavailable');
  Object.defineProperty(table, 'customer', { value: null });
  clock.advance('1s');
  t.is(await verdictFor(auth, token), 'token_revoked');
  t.deepEqual((await auth.apiTokens.list()).items, []);
});

testEachStore(
  'it has no idle limit, lasts for its ttl whatever the settings say, and evicts nobody',
  async (t, store) => {
    const { auth, clock, makeToken, logIn, sweep } = await startShop(t, {
      ...store,
      idleTtl: '1h',
      sessionTtl: '1d',
      maxSessions: 2,
      dpop: 'on',
    });
    const first = await logIn('customer');
    const [{ token }] = await timesInTurn(3, () => makeToken({ ttl: '366d' }));
    const second = await logIn('customer');
    t.deepEqual(
      (await auth.sessions()).items.map(({ id }) => id),
      [first.session_id, second.session_id].sort(),
    );
    await logIn('customer');
    t.is((await auth.apiTokens.list()).items.length, 3);

    clock.advance('365d');
    await sweep();
    t.is((await verdictFor(auth, token)).sub, 'customer');
    clock.advance(86_399);
    t.is((await verdictFor(auth, token)).sub, 'customer');
    clock.advance('1s');
    t.is(await verdictFor(auth, token), 'token_expired');
    t.deepEqual((await auth.apiTokens.list()).items, []);
  },
);

test('a wrong checksum costs no query, and a good token one for each renewal', async (t) => {
  const { auth, parts, clock, makeToken, rows } = await startShop(t);
  const { token } = await makeToken();
  const lookUps = countLookUps(parts);
  const lastUse = async () => (await auth.apiTokens.list()).items[0].last_used_at;

  const damaged = [
    ...Array.from({ length: 80 }, (_, at) => flipped(token, at + 4)),
    token.slice(0, -1),
    `${token}0`,
    'rtk_',
  ];
  for (const text of damaged)
    for (const apiScope of [SCOPE, undefined])
      t.is(await verdictFor(auth, text, { apiScope }), 'token_malformed');
  t.is(await verdictFor(auth, token, { apiScope: undefined }), 'insufficient_scope');
  t.regex((await auth.check(bearing(`'${token}'`))).error.message, /API token.*nothing around it/);
  t.deepEqual([lookUps(), await lastUse()], [0, null]);

  await times(5, () => verdictFor(auth, token));
  const stored = await rows('sessions');
  t.is(await lastUse(), new Date(clock()).toISOString());
  clock.advance('9m');
  t.is((await verdictFor(auth, token)).sub, 'customer');
  t.deepEqual([lookUps(), await rows('sessions')], [1, stored]);
  clock.advance('2m');
  await verdictFor(auth, token);
  t.deepEqual([lookUps(), await lastUse()], [2, new Date(clock()).toISOString()]);

  const forged = withChecksum(flipped(token, 50).slice(0, -8));
  t.deepEqual(await timesInTurn(3, () => verdictFor(auth, forged)), Array(3).fill('token_invalid'));
  t.is(lookUps(), 3);
  await t.throwsAsync(auth.revoke({ token: forged }), { code: 'token_invalid' });
  t.false(JSON.stringify([await rows('sessions'), await rows('events')]).includes(token.slice(36, 76)));
});

test('in an outage one that is known goes on, and a new one gets 503', async (t) => {
  const { auth, parts, makeToken } = await startShop(t);
  const [known, unknown] = [await makeToken(), await makeToken()];
  await verdictFor(auth, known.token);
  parts.snapshots.read = () => Promise.reject(new Outage('down'));
  t.deepEqual(
    [...(await verdictsFor([auth], known.token)), await verdictFor(auth, unknown.token)],
    ['customer', 'unavailable'],
  );
});

test('the feed gives only claims for it, and only to a verifier that checks scopes', async (t) => {
  const { api, makeToken, logIn } = await startShop(t);
  const { token } = await makeToken();
  const { body } = await askFeed(api, '/check', { token, renew: true, checks_scope: true });
  t.deepEqual([Object.keys(body), body.claims.sub], [['claims', 'terms'], 'customer']);

  const { access_token } = await logIn('customer');
  for (const [path, request] of [
    ['/check', { token, renew: true }],
    ['/renew', { token }],
    ['/cookie', { cookie: token }],
    ['/check', { token: access_token, renew: true, checks_scope: true }],
  ])
    t.is((await askFeed(api, path, request)).body.refusal.error, 'token_malformed', path);
});

test('no claim gives it other scopes or a time of proof', async (t) => {
  const { auth, clock, table, makeToken } = await startShop(t, { elsewhere: true });
  const claims = { api_token: { scopes: ['all'] }, auth_time: clock() / 1000, org: 'north' };
  table.customer.claims = claims;
  const { token, id } = await makeToken({ claims, audience: 'reports' });
  const view = await auth.updateSession(id, { claims });
  t.is(view.last_used_at, view.created_at);
  const ask = (options) => verdictFor(auth, token, { audience: 'reports', ...options });
  t.like(await ask(), { org: 'north', api_token: { scopes: [SCOPE] } });
  t.is(await ask({ apiScope: 'all' }), 'insufficient_scope');
  t.is(await ask({ maxAge: '1h' }), 'insufficient_user_authentication');
  t.is(await verdictFor(auth, token), 'token_invalid');
});

test("an app's own keys that start alike still reach its validators, and no API token does", async (t) => {
  const asked = [];
  const { auth, makeToken } = await startShop(t, {
    validators: (text) => (asked.push(text), { sub: 'old' }),
  });
  const { token } = await makeToken();
  t.is((await verdictFor(auth, 'rtk_live_123')).sub, 'old');
  t.is(await verdictFor(auth, flipped(token, 50)), 'token_malformed');
  t.is(await verdictFor(auth, token, { apiScope: undefined }), 'insufficient_scope');
  t.deepEqual(asked, ['rtk_live_123']);
});

test('bad input names its field, and makes no token', async (t) => {
  const { auth, makeToken } = await startShop(t);
  await auth.users.update('agent', { locked: true });
  for (const [fields, field, message, code = 'invalid_request'] of [
    [{ name: '' }, 'name', /empty/],
    [{ scopes: [] }, 'scopes', /empty/],
    [{ scopes: 'a,b' }, 'scopes', /comma/],
    [{ scopes: 'a b' }, 'scopes', /no space/],
    [{ scopes: Array.from({ length: 51 }, (_, n) => `s${n}`) }, 'scopes', /at most 50/],
    [{ ttl: 30 * DAY }, 'ttl', /at most 366d/],
    [{ ttl: 0 }, 'ttl', /at least 1s/],
    [{ subject: 'Cus' }, 'subject', /the id of no account/, 'not_found'],
    [{ scope: SCOPE }, undefined, /Did you mean scopes/],
    [{ subject: 'agent' }, undefined, /locked/, 'account_locked'],
  ])
    t.is((await t.throwsAsync(makeToken(fields), { code, message })).field, field);
  await t.throwsAsync(auth.apiTokens.list({ subject: undefined }), { code: 'invalid_request' });
  t.deepEqual((await auth.apiTokens.list()).items, []);
  for (const apiScope of ['', 'a b', [SCOPE], true])
    t.throws(() => auth.protect({ apiScope }), { message: /apiScope must be one name/ });
});

test('a user with no account and no loadUser has what their sessions agree on', async (t) => {
  const { auth, makeToken } = await startShop(t);
  await auth.issue({ subject: 7, roles: ['payer'] });
  const { token } = await makeToken({ subject: 7 });
  t.like(await verdictFor(auth, token), { sub: '7', roles: ['payer'] });
  await auth.issue({ subject: 7, roles: ['root'] });
  await t.throwsAsync(makeToken({ subject: 7 }), { code: 'not_found', message: /the same name, roles/ });
  await auth.userChanged(7, { roles: [] });
  t.deepEqual((await verdictFor(auth, token)).roles, []);

  // A token may be months old, and says nothing of its owner now.
  for (const { id } of (await auth.sessions()).items) await auth.revoke({ session: id });
  await t.throwsAsync(makeToken({ subject: 7 }), { code: 'not_found' });
});

testEachStore(
  'a user has 100 at most, also if they come at once, and lists come in pages',
  async (t, store) => {
    const { auth, another, makeToken } = await startShop(t, store);
    const second = (await another()).auth;
    await timesInTurn(98, () => makeToken());
    const request = { subject: 'customer', name: 'late', scopes: [SCOPE] };
    const outcomes = await Promise.allSettled(
      [auth, second, auth, second].map((each) => each.apiTokens.create(request)),
    );
    t.deepEqual(outcomes.map(({ reason }) => reason?.message).sort(), [
      ...Array(2).fill('A user can have 100 API tokens. Revoke one first.'),
      undefined,
      undefined,
    ]);

    await makeToken({ subject: 'agent' });
    const first = await auth.apiTokens.list({ subject: 'customer', limit: 60, after: null });
    const rest = await auth.apiTokens.list({ subject: 'customer', after: first.next });
    t.deepEqual([new Set([...first.items, ...rest.items].map(({ id }) => id)).size, rest.next], [100, null]);
  },
);

test("over HTTP it takes a recent login, has that session's claims, and is its owner's alone", async (t) => {
  const { api, auth, clock, logIn, makeToken } = await startShop(t, { accessTtl: '1h' });
  const owner = await logIn('customer', { claims: { readonly: true } });
  const create = (token, more) =>
    api.post('/auth/api-tokens', { name: 'ci', scopes: SCOPE, ...more }, { token });
  clock.advance('15m');
  t.is((await create(owner.access_token, { subject: 'agent' })).status, 400);
  const { status, body: made } = await create(owner.access_token);
  t.is(status, 201);
  t.like(await verdictFor(auth, made.token), { sub: 'customer', readonly: true });

  clock.advance('1s');
  const late = await create(owner.access_token);
  t.regex(late.headers.get('WWW-Authenticate'), /insufficient_user_authentication.*max_age="900"/);
  const token = (await auth.reauthenticate(owner.access_token)).access_token;
  t.is((await create(token)).status, 201);

  const others = await makeToken({ subject: 'agent' });
  const remove = async (id) => (await api.send('DELETE', `/auth/api-tokens/${id}`, { token })).status;
  t.deepEqual(
    [await remove(others.id), await remove(owner.session_id), await remove(made.id)],
    [404, 404, 204],
  );
  await t.throwsAsync(auth.apiTokens.revoke(others.id, { subject: 'customer' }), { code: 'not_found' });
  await t.throwsAsync(auth.apiTokens.revoke(others.token), { message: /That is a token/ });
  t.like((await api.get('/auth/api-tokens', token)).body.items, [
    { name: 'ci', token: undefined },
    undefined,
  ]);
});

for (const [name, request] of Object.entries({
  'its user': { subject: 'customer' },
  everyone: { all: true },
})) {
  testEachStore(
    `a session makes none after ${name} has been revoked, though its request was admitted`,
    async (t, store) => {
      const held = gate();
      let isHolding = false;
      const loadUser = async () => (isHolding && (await held.wait()), {});
      const { api, auth, logIn } = await startShop(t, { ...store, elsewhere: true, loadUser });
      const { access_token: token } = await logIn('customer');
      isHolding = true;
      const creating = api.post('/auth/api-tokens', { name: 'ci', scopes: SCOPE }, { token });
      await held.reached;
      await auth.revoke(request);
      held.open();
      t.is((await creating).error, 'token_revoked');
      t.deepEqual((await auth.apiTokens.list()).items, []);
    },
  );
}

test('no extra route is served unless its group is named', async (t) => {
  const paths = {
    'api-tokens': ['/auth/api-tokens'],
    impersonation: ['/admin/impersonate'],
    reset: ['/auth/reset', '/admin/reset-tokens'],
  };
  const mount = (app, auth) => app.use(auth.routes()).use((ctx) => (ctx.status = 418));
  for (const extraRoutes of [undefined, ...Object.keys(paths)]) {
    const { api } = await startShop(t, { extraRoutes }, { mount });
    for (const [group, own] of Object.entries(paths))
      for (const path of own)
        t.is((await api.post(path, {}, { token: SERVICE_KEY })).status !== 418, group === extraRoutes, path);
  }
  await t.throwsAsync(startShop(t, { extraRoutes: 'reset, api_tokens' }), {
    message: /extraRoutes.*api-tokens, impersonation, reset/,
  });
});

test('a watcher hears when it expires', async (t) => {
  const { auth, clock, makeToken } = await startShop(t);
  const { token } = await makeToken({ ttl: '1d' });
  let heard;
  auth.watch(await auth.verify(token, { apiScope: SCOPE }), (reason) => (heard = reason));
  clock.advance('1d');
  t.is(await eventually('it is heard', () => heard), 'expired');
});
