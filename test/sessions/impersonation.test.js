// What an actor may open is in test/routes/who-may.test.js.
import test from 'ava';
import { SERVICE_KEY } from '../support/app.js';
import { cookieIn, requestWith, verdictOn } from '../support/cookies.js';
import { deviceAfter } from '../support/devices.js';
import { claimsOf, PASSWORD, timesInTurn } from '../support/http.js';
import { startShop, verdictFor, verdictsFor } from '../support/on-behalf.js';
import { holderAt } from '../support/proofs.js';
import { testEachStore } from '../support/stores.js';

const ACT = { sub: 'agent', name: 'Age' };
const BY_ACTOR = 'actor Age (agent)';
const AS_CUSTOMER = { subject: 'customer', reason: 'ticket 7' };

for (const elsewhere of [false, true]) {
  testEachStore(
    `an agent acts as ${elsewhere ? "loadUser's user" : 'an account'}, until their own session ends`,
    async (t, store) => {
      const { auth, api, act, everyGuard, listen } = await startShop(t, { ...store, elsewhere });
      const [guards, events] = [await everyGuard(), listen()];
      const { agent, access_token, refresh_token, session_id } = await act({ ip: '10.0.0.1' });
      t.like(events().at(-1), {
        type: 'impersonation_started',
        subject: 'customer',
        username: 'Cus',
        session_id,
        actor: BY_ACTOR,
        reason: 'ticket 7',
        ip: '10.0.0.1',
      });
      t.like((await auth.sessions({ subject: 'customer' })).items, [
        { id: session_id, actor: ACT, ip: null },
      ]);

      const heard = [];
      for (const guard of guards)
        t.like(await verdictFor(guard, access_token), { sub: 'customer', roles: ['buyer'], act: ACT });
      for (const guard of guards.slice(0, 3))
        guard.watch(await guard.verify(access_token), (reason) => heard.push(reason));

      await api.invalidate(agent.access_token);
      t.deepEqual(await verdictsFor(guards, access_token), Array(4).fill('token_revoked'));
      t.deepEqual(heard, Array(3).fill('revoked'));
      t.is((await api.refresh(refresh_token)).error, 'invalid_grant');
      t.like(events(), [
        { subject: 'agent', actor: 'user' },
        { type: 'session_ended', session_id, actor: BY_ACTOR, reason: "its actor's session ended" },
      ]);
    },
  );
}

for (const elsewhere of [false, true]) {
  testEachStore(
    `it ends when ${elsewhere ? "loadUser's agent" : "an agent's account"} loses a role, and not with a new one`,
    async (t, store) => {
      const { api, act, actInBrowser, setRoles, everyGuard, listen } = await startShop(t, {
        ...store,
        elsewhere,
      });
      const [guards, events] = [await everyGuard(), listen()];
      const [pair, unused, { both }] = [await act(), await act(), await actInBrowser()];
      const writes = () =>
        Promise.all(guards.map(async (guard) => (await guard.check(requestWith(both))).ok));
      await setRoles('agent', ['support', 'lead']);
      t.deepEqual(await verdictsFor(guards, pair.access_token), Array(4).fill('customer'));
      t.deepEqual(await writes(), Array(4).fill(true));

      await setRoles('agent', ['lead']);
      t.deepEqual(await verdictsFor(guards, pair.access_token), Array(4).fill('token_revoked'));
      t.deepEqual(await writes(), Array(4).fill(false));
      t.is((await api.refresh(unused.refresh_token)).error, 'invalid_grant');
      t.like(
        events().findLast(({ session_id }) => session_id === unused.session_id),
        {
          reason: 'its actor is gone, or has lost a role',
        },
      );
    },
  );
}

test('it ends at its next renewal once loadUser no longer knows the agent, who can start no other', async (t) => {
  const { auth, clock, table, act } = await startShop(t, { elsewhere: true });
  const { access_token, agent } = await act();
  delete table.agent;
  await t.throwsAsync(auth.impersonate({ actor: agent.user, ...AS_CUSTOMER }), { code: 'token_revoked' });
  clock.advance('11m');
  t.is(await verdictFor(auth, access_token), 'token_revoked');
});

test('a role that is known to be lost ends it before its next use, and one that only loadUser has dropped starts none', async (t) => {
  for (const elsewhere of [false, true]) {
    const { auth, act } = await startShop(t, { elsewhere });
    await act();
    await (elsewhere ? auth.userChanged('agent', { roles: [] }) : auth.users.update('agent', { roles: [] }));
    t.deepEqual((await auth.sessions({ subject: 'customer' })).items, []);
  }
  const { auth, table, logIn } = await startShop(t, { elsewhere: true });
  const { user: actor } = await logIn('agent');
  table.agent.roles = [];
  await t.throwsAsync(auth.impersonate({ actor, ...AS_CUSTOMER }), { message: /fewer roles/ });
});

test("a refresh looks at an actor's account too", async (t) => {
  const { api, parts, act } = await startShop(t);
  const { refresh_token } = await act();
  await parts.store.write((db) => db('retoken_accounts').where({ id: 'agent' }).update({ roles: '[]' }));
  t.is((await api.refresh(refresh_token)).error, 'invalid_grant');
});

testEachStore('it ends with each end of either user', async (t, store) => {
  const { auth, api, act, logIn } = await startShop(t, { ...store, maxSessions: 1 });
  const lock = (id) =>
    auth.users.update(id, { locked: true }).then(() => auth.users.update(id, { locked: false }));
  for (const [name, end] of Object.entries({
    'revoke of the agent': () => auth.revoke({ user: 'Age' }),
    'revoke of the customer': () => auth.revoke({ user: 'Cus' }),
    everyone: () => auth.revoke({ all: true }),
    'lock of the agent': () => lock('agent'),
    'lock of the customer': () => lock('customer'),
    "the agent's eviction": () => logIn('agent'),
    "the customer's logout of others": async () =>
      api.invalidate((await logIn('customer')).access_token, 'others'),
    'deletion of the agent': () => auth.users.delete('agent'),
  })) {
    const started = await act();
    await end(started);
    t.is(await verdictFor(auth, started.access_token), 'token_revoked', name);
  }
});

testEachStore("none is left if it starts while its actor's session is ending", async (t, store) => {
  const { auth, another, logIn } = await startShop(t, store);
  const second = (await another()).auth;
  await timesInTurn(12, async (n) => {
    const { user: actor } = await logIn('agent');
    const ending = () => second.revoke([{ session: actor.sid }, { subject: 'agent' }, { all: true }][n % 3]);
    const [started] = await Promise.allSettled([
      auth.impersonate({ actor, ...AS_CUSTOMER }),
      new Promise((resolve) => setTimeout(resolve, n)).then(ending),
    ]);
    t.is(started.reason?.code ?? (await verdictFor(auth, started.value.access_token)), 'token_revoked');
  });
  t.deepEqual((await auth.sessions()).items, []);
});

test("it lasts for its ttl however it is renewed, and no longer than an idle actor's session", async (t) => {
  const { auth, api, clock, act, logIn } = await startShop(t);
  const pair = await act();
  clock.advance('29m');
  const next = (await api.refresh(pair.refresh_token)).body;
  t.is(next.expires_in, 60);
  clock.advance('66s');
  t.is(await verdictFor(auth, next.access_token), 'token_expired');
  t.is((await api.refresh(next.refresh_token)).error, 'invalid_grant');

  const { user: actor } = await logIn('agent', { idleTtl: '10m' });
  clock.advance('4m');
  await auth.impersonate({ actor, ...AS_CUSTOMER, ttl: '2h' });
  const ends = (await auth.sessions()).items
    .filter((each) => each.id === actor.sid || each.actor)
    .map(({ expires_at }) => Date.parse(expires_at));
  t.deepEqual(ends, Array(2).fill(clock() + 600_000));
});

test('no call or hook changes act, or gives it a time of proof', async (t) => {
  const { auth, api, clock, table, act } = await startShop(t, { elsewhere: true });
  const claims = { act: { sub: 'nobody' }, auth_time: clock() / 1000 };
  const pair = await act({ claims: { ...claims, org: 'north' } });
  for (const change of [
    () => {},
    () => auth.updateSession(pair.session_id, { claims: { act: null } }),
    () => auth.updateSession(pair.session_id, { claims }),
    () => auth.userChanged('customer', { claims }),
    () => ((table.customer.claims = claims), auth.userChanged('customer')),
  ]) {
    await change();
    for (const user of [await verdictFor(auth, pair.access_token), await auth.verify(pair.access_token)])
      t.deepEqual([user.act, user.auth_time, user.org], [ACT, undefined, 'north']);
  }
  t.deepEqual(claimsOf((await api.refresh(pair.refresh_token)).body.access_token).act, ACT);
});

test("an app's own act is still only a claim", async (t) => {
  const { auth, api, logIn } = await startShop(t);
  const { access_token, user } = await logIn('customer', { claims: { act: ACT } });
  t.deepEqual(user.act, ACT);
  t.is((await api.invalidate(access_token, 'others')).status, 204);
  t.like((await auth.sessions()).items, [{ actor: null }]);
});

testEachStore('it evicts nobody, and takes no place from a login', async (t, store) => {
  const { auth, act, logIn } = await startShop(t, { ...store, maxSessions: 2 });
  const first = await logIn('customer');
  const acting = await act();
  const second = await logIn('customer');
  await act();
  for (const { access_token } of [first, second, acting])
    t.is((await verdictFor(auth, access_token)).sub, 'customer');
});

test('each event that it causes names the actor, and no other does', async (t) => {
  const { auth, api, clock, act, actInBrowser, logIn, listen } = await startShop(t);
  const events = listen();
  const remove = ({ session_id }, token) => api.send('DELETE', `/auth/sessions/${session_id}`, { token });
  const { access_token: customers } = await logIn('customer');
  async function stolen({ refresh_token }) {
    await api.refresh(refresh_token);
    clock.advance('1m');
    await api.refresh(refresh_token);
  }

  for (const [cause, actors] of [
    [(pair) => api.invalidate(pair.access_token), [BY_ACTOR]],
    [(pair) => api.invalidate(pair.access_token, 'token'), [BY_ACTOR]],
    [(pair) => api.post('/oauth/revoke', { token: pair.refresh_token }), [BY_ACTOR]],
    [(pair) => remove(pair, pair.access_token), [BY_ACTOR]],
    [stolen, [BY_ACTOR, BY_ACTOR]],
    [(pair) => remove(pair, customers), ['user']],
    [(pair) => auth.revoke({ session: pair.session_id }), ['app']],
  ]) {
    const pair = await act();
    events();
    await cause(pair);
    t.deepEqual(
      events().map(({ actor }) => actor),
      actors,
      String(cause),
    );
  }
  await auth.cookies.logout(requestWith((await actInBrowser()).both));
  t.like(events().at(-1), { type: 'session_ended', subject: 'customer', actor: BY_ACTOR });
});

test('bad input names its field, and starts nothing', async (t) => {
  const { auth, logIn } = await startShop(t);
  const { user: actor, session_id } = await logIn('agent');
  for (const [fields, code, field] of [
    [{ reason: undefined }, 'invalid_request', 'reason'],
    [{ reason: '  ' }, 'invalid_request', 'reason'],
    [{ ttl: '121m' }, 'invalid_request', 'ttl'],
    [{ actor: 'agent' }, 'invalid_request', 'actor'],
    [{ actor: { sub: 'agent' } }, 'invalid_request', 'actor'],
    [{ subject: 'agent' }, 'invalid_request', 'subject'],
    [{ subject: 'Cus' }, 'not_found', 'subject'],
    [{ actor: { sub: 'boss', sid: session_id } }, 'token_revoked'],
    [{ actor: { sub: 'agent', sid: 'other' } }, 'token_revoked'],
  ])
    t.is(
      (await t.throwsAsync(auth.impersonate({ actor, ...AS_CUSTOMER, ...fields }), { code })).field,
      field,
    );
  t.is((await auth.sessions()).items.length, 1);

  const pair = await auth.impersonate({ actor: { ...actor, name: 'Boss' }, ...AS_CUSTOMER });
  t.deepEqual(claimsOf(pair.access_token).act, ACT);
});

test('the route is for an admin and not for the service key, and can bind the pair', async (t) => {
  const shop = await startShop(t, { dpop: 'on' });
  const { api, logIn, setRoles } = shop;
  const { access_token } = await logIn('agent');
  const holder = holderAt(shop);
  const start = (token) => api.post('/admin/impersonate', { ...AS_CUSTOMER, jkt: holder.key.jkt }, { token });
  for (const token of [access_token, SERVICE_KEY]) t.is((await start(token)).error, 'forbidden');

  await setRoles('agent', ['retoken:admin']);
  const { status, body } = await start(access_token);
  t.deepEqual([status, body.token_type], [201, 'DPoP']);
  t.is((await api.me(body.access_token)).status, 401);
  t.deepEqual((await holder.send('GET', '/auth/me', body.access_token)).body.act, ACT);
  t.is((await holder.send('POST', '/auth/invalidate?scope=all', body.access_token)).error, 'forbidden');
});

const settings = ({ headers }) =>
  [...new Headers(headers).getSetCookie()].map((line) => /^(\w+)=(.?)/.exec(line).slice(1).join(' '));

testEachStore('the second cookie wins everywhere, and a logout ends it alone', async (t, store) => {
  const { ask, post, actInBrowser, everyGuard } = await startShop(t, store);
  const { own, both, acting, headers } = await actInBrowser();
  t.regex(headers[0][1], /^retoken_session_acting=rc1\S+; Path=\/; Max-Age=7776000; HttpOnly; SameSite=Lax$/);
  for (const guard of await everyGuard()) t.like(await verdictOn(guard, both), { sub: 'customer', act: ACT });

  t.deepEqual(settings(await post('logout', {}, { Cookie: both })), ['retoken_session_acting ;']);
  t.deepEqual([await ask(acting), (await ask(own)).sub], ['token_revoked', 'agent']);
});

test("once it has ended, a page is the agent's again, and a write is refused until a logout", async (t) => {
  const { auth, api, clock, actInBrowser, everyGuard } = await startShop(t);
  const [timedOut, revoked] = [await actInBrowser({ ttl: '2s' }, { remember: false }), await actInBrowser()];
  t.notRegex(timedOut.headers[0][1], /Max-Age/);
  await auth.revoke({ session: revoked.session_id });
  clock.advance('2s');

  for (const guard of await everyGuard()) {
    for (const { both } of [timedOut, revoked]) {
      t.like(await verdictOn(guard, both), { sub: 'agent', act: undefined });
      // As a browser asks for a module.
      t.true((await guard.check(requestWith(both, { origin: 'http://localhost' }, 'GET'))).ok);
      for (const request of [
        requestWith(both),
        requestWith(both, { upgrade: 'websocket' }, 'GET'),
        new Headers({ host: 'localhost', origin: 'http://localhost', cookie: both }),
      ]) {
        const { status, error, headers } = await guard.check(request);
        t.deepEqual([status, headers['Set-Cookie']], [401, undefined]);
        t.regex(error.message, /impersonation has ended/);
      }
    }
  }
  const { both, own } = timedOut;
  const form = await auth.check(requestWith(both, { accept: 'text/html' }), { loginUrl: '/login' });
  t.is(form.headers.Location, '/login?error=token_expired&next=%2F');
  await t.throwsAsync(auth.cookies.logout(requestWith(both), { scope: 'all' }), { code: 'token_expired' });
  await t.throwsAsync(auth.cookies.reauthenticate(requestWith(both)), { code: 'token_expired' });
  t.deepEqual(settings(await api.post('/auth/invalidate', {}, { headers: { Cookie: both } })), [
    'retoken_session_acting ;',
  ]);
  t.true((await auth.check(requestWith(own))).ok);
});

test("an outage is no reason to go by the agent's cookie", async (t) => {
  const { ask, table, actInBrowser } = await startShop(t, { elsewhere: true });
  const { both } = await actInBrowser();
  Object.defineProperty(table, 'customer', { get: () => Promise.reject(new Error('down')) });
  t.is(await ask(both), 'unavailable');
});

test('a login ends both cookies, a second impersonation the first, and another site starts none', async (t) => {
  const { auth, ask, post, actInBrowser, logIn } = await startShop(t);
  const first = await actInBrowser();
  const request = { actor: (await logIn('agent')).user, ...AS_CUSTOMER };
  const link = requestWith(first.own, { 'sec-fetch-site': 'cross-site' }, 'GET');
  await t.throwsAsync(auth.cookies.impersonate(request, link), { code: 'cross_site' });

  const second = cookieIn(await auth.cookies.impersonate(request, requestWith(first.both)));
  t.deepEqual([await ask(first.acting), (await ask(second)).sub], ['token_revoked', 'customer']);
  const login = await post(
    'login',
    { username: 'Age', password: PASSWORD },
    { Cookie: `${first.own}; ${second}` },
  );
  t.deepEqual(settings(login), ['retoken_session r', 'retoken_session_acting ;']);
  t.deepEqual([await ask(first.own), await ask(second)], ['token_revoked', 'token_revoked']);
});

test("the second cookie of a bound agent needs that agent's device", async (t) => {
  const { auth, api, ask, everyGuard } = await startShop(t, { sessionCookie: 'bound' });
  async function bound(subject) {
    const device = deviceAfter(await auth.cookies.issue({ subject }, requestWith()), api);
    await device.register();
    return { ...device, user: await ask(device.both()) };
  }
  const [agent, thief] = [await bound('agent'), await bound('thief')];
  const acting = cookieIn(
    await auth.cookies.impersonate({ actor: agent.user, ...AS_CUSTOMER }, requestWith(agent.both())),
  );

  for (const guard of await everyGuard()) {
    t.is((await verdictOn(guard, `${agent.both()}; ${acting}`)).sub, 'customer');
    for (const beside of [agent.long, thief.both()])
      t.is(await verdictOn(guard, `${beside}; ${acting}`), 'token_missing');
  }
});
