import test from 'ava';
import { routesOf } from '../../dist/routes/router.js';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { claimsOf, PASSWORD, times } from '../support/http.js';
import { READ_KEY } from '../support/service-app.js';
import { testEachStore } from '../support/stores.js';

async function start(t, options) {
  const started = await startApp(t, { readKey: READ_KEY, ...options });
  const admin = (method, path, json, token = SERVICE_KEY) =>
    started.api.send(method, `/admin/${path}`, { json, token });
  const addUser = async (username, more) =>
    (await admin('POST', 'users', { username, password: PASSWORD, ...more })).body;

  async function pagesOf(path, after) {
    const { items, next } = (await admin('GET', after ? `${path}&after=${after}` : path)).body;
    return next === null ? [items] : [items, ...(await pagesOf(path, next))];
  }
  return { ...started, admin, addUser, pagesOf };
}

test('every /admin route refuses all but the service key and a live admin token', async (t) => {
  const { api, auth, clock, parts } = await start(t);
  const issue = async (more) =>
    (await auth.issue({ subject: 'user-1', roles: ['retoken:admin'], ...more })).access_token;
  const inGrace = await issue();
  clock.advance('21m');
  const revoked = await issue();
  await auth.revoke({ token: revoked });
  const callers = [
    [undefined, 'token_missing'],
    [`${SERVICE_KEY}x`, 'token_malformed'],
    [READ_KEY, 'forbidden'],
    [await issue({ roles: ['admin'] }), 'forbidden'],
    [await issue({ audience: 'billing' }), 'token_invalid'],
    [inGrace, 'token_expired'],
    [revoked, 'token_revoked'],
  ];

  const routes = routesOf(parts, ['admin']);
  t.is(routes.length, 10);
  for (const { method, path } of routes) {
    for (const [token, error] of callers)
      t.like(await api.send(method, path, { token }), { error, renewal: null }, `${method} ${path}`);
  }
});

test('an admin token opens /admin under its own name, but cannot start sessions', async (t) => {
  const { api, admin, addUser } = await start(t);
  const { id } = await addUser('operator', { roles: ['retoken:admin'] });
  const { access_token } = await api.login('operator');

  t.is(
    (await admin('POST', 'revoke', { session: (await api.register()).session_id }, access_token)).status,
    200,
  );
  t.is((await admin('GET', 'events', undefined, access_token)).body.items[0].actor, `admin operator (${id})`);
  t.is((await admin('POST', 'sessions', { subject: 'user-1' }, access_token)).error, 'forbidden');

  await admin('PATCH', `users/${id}`, { roles: [] });
  t.is((await admin('GET', 'events', undefined, access_token)).error, 'forbidden');
});

test('an admin token needs a session in the database, not only a good signature', async (t) => {
  const { auth, admin, parts } = await start(t);
  const { access_token } = await auth.issue({ subject: 'user-1', roles: ['retoken:admin'] });
  await parts.store.write((db) => db('retoken_sessions').delete());
  t.is((await admin('GET', 'users', undefined, access_token)).error, 'token_revoked');
});

test('/admin takes a token from the configured header, and never from getToken', async (t) => {
  const options = { header: 'X-Token', scheme: '', getToken: (ctx) => ctx.cookies.get('token') };
  const { api, auth, admin } = await start(t, options);
  const { access_token } = await auth.issue({ subject: 'user-1', roles: ['retoken:admin'] });
  const statusWith = async (headers) => (await api.send('GET', '/admin/users', { headers })).status;
  t.is(await statusWith({ 'X-Token': access_token }), 200);
  t.is(await statusWith({ Cookie: `token=${access_token}` }), 401);
  t.is((await admin('GET', 'users')).status, 200);
});

test('a back end starts a session for its own user', async (t) => {
  const { api, admin } = await start(t);
  const user = { subject: 'user-1', name: 'Zoë', roles: ['support'], claims: { plan: 'pro' } };
  const { status, headers, body } = await admin('POST', 'sessions', user);
  t.deepEqual([status, headers.get('Cache-Control')], [201, 'no-store']);
  t.like((await api.me(body.access_token)).body, {
    sub: 'user-1',
    name: 'Zoë',
    roles: ['support'],
    plan: 'pro',
  });

  for (const [request, message] of [
    [{}, /^subject is required/],
    [{ subject: 'u', role: 'support' }, /Did you mean roles\?/],
    [{ subject: 'u', claims: { sub: 'other' } }, /^claims .*reserved/],
    [{ subject: 'u', claims: { note: 'x'.repeat(4096) } }, /^claims .*4 KiB/],
    [{ subject: 'u', roles: Array.from({ length: 40 }, (_, n) => `${n}`.padEnd(200, 'x')) }, /8 KiB/],
  ]) {
    const answer = await admin('POST', 'sessions', request);
    t.is(answer.status, 400);
    t.regex(answer.body.error_description, message);
  }
});

testEachStore(
  'revocation by user, session, token or all counts the sessions that it ends',
  async (t, store) => {
    const { api, auth, admin } = await start(t, store);
    const ofDemo = [await api.register(), await api.login()];
    const [one, two, three, last] = await times(4, (n) => auth.issue({ subject: `user-${n}` }));

    for (const request of [{}, { user: 'demo', all: true }, { all: false }, { token: 'rubbish' }])
      t.like(await admin('POST', 'revoke', request), { status: 400, error: 'invalid_request' });

    for (const [request, ended] of [
      [{ user: 'nobody' }, []],
      [{ user: 'DEMO' }, ofDemo],
      [{ session: one.session_id }, [one]],
      [{ token: two.access_token }, [two]],
      [{ token: three.refresh_token }, [three]],
      [{ all: true }, [last]],
    ]) {
      t.is((await api.me(last.access_token)).status, 200);
      t.deepEqual((await admin('POST', 'revoke', request)).body, { revoked: ended.length });
      for (const { access_token } of ended) t.is((await api.me(access_token)).error, 'token_revoked');
    }
  },
);

test('a user that names two people is refused, and subject tells them apart', async (t) => {
  const { api, auth, admin } = await start(t);
  await api.register('demo');
  const { session_id } = await auth.issue({ subject: 'demo' });
  for (const answer of [
    await admin('POST', 'revoke', { user: 'demo' }),
    await admin('GET', 'sessions?user=demo'),
    await admin('GET', 'events?user=demo'),
  ])
    t.regex(answer.body.error_description, /two different people/);

  t.deepEqual(
    (await admin('GET', 'sessions?subject=demo')).body.items.map(({ id }) => id),
    [session_id],
  );
  t.is((await admin('GET', 'events?subject=demo')).body.items.length, 1);
});

testEachStore('each list comes in pages that miss and repeat nothing', async (t, store) => {
  const { api, auth, addUser, pagesOf, rows } = await start(t, store);
  for (const name of ['Émile', 'bea', 'Ann']) await addUser(name);
  const pairs = [await api.login('bea'), ...(await times(3, () => auth.issue({ subject: 'user-1' })))];
  const field = async (path, name) => (await pagesOf(path)).map((page) => page.map((item) => item[name]));

  const ids = pairs.map(({ session_id }) => session_id).sort();
  t.deepEqual(await field('sessions?limit=2', 'id'), [ids.slice(0, 2), ids.slice(2)]);
  t.deepEqual(await field('sessions?limit=2&user=user-1', 'subject'), [['user-1', 'user-1'], ['user-1']]);
  t.deepEqual(await field('sessions?user=BEA', 'name'), [['bea']]);
  t.deepEqual(await field('users?limit=2', 'username'), [['Ann', 'bea'], ['Émile']]);
  t.deepEqual(await field('users?user=ann', 'username'), [['Ann']]);
  t.deepEqual(await field('events?limit=1&user=bea', 'type'), [['login'], ['account_created']]);
  t.is(new Set((await field('events?limit=3', 'id')).flat()).size, (await rows('events')).length);
  for (const list of ['sessions', 'events', 'users']) t.deepEqual(await pagesOf(`${list}?user=nobody`), [[]]);
});

test('a list refuses a bad limit, a bad cursor and a misspelt filter', async (t) => {
  const { admin } = await start(t);
  for (const list of ['sessions', 'events', 'users']) {
    t.is((await admin('GET', `${list}?limit=1000`)).status, 200);
    for (const [query, message] of [
      ['limit=1001', /^limit must be at most 1000/],
      ['limit=0', /^limit /],
      ['limit=1&limit=2', /^limit /],
      ['after=*', /^after /],
      ['after=AA', /^after /],
      ['user=', /^user must not be empty/],
      ['usr=demo', /Did you mean user\?/],
    ])
      t.regex((await admin('GET', `${list}?${query}`)).body.error_description, message);
  }
});

test('an event says who did what, to whom, when, from where and why', async (t) => {
  const { api, admin, clock } = await start(t, { trustProxy: 1 });
  const pair = await api.register();
  const headers = { 'User-Agent': 'console/1', 'X-Forwarded-For': '10.9.9.9, 203.0.113.7' };
  await api.post('/admin/revoke', { user: 'demo', reason: 'lost laptop' }, { token: SERVICE_KEY, headers });
  t.like((await admin('GET', 'events?user=demo')).body.items[0], {
    actor: 'service key',
    type: 'session_ended',
    subject: claimsOf(pair.access_token).sub,
    username: 'demo',
    session_id: pair.session_id,
    at: new Date(clock()).toISOString(),
    ip: '203.0.113.7',
    user_agent: 'console/1',
    reason: 'lost laptop',
  });
});

testEachStore('an account is created, changed, locked and deleted', async (t, store) => {
  const { api, admin, addUser, clock } = await start(t, store);
  const account = await addUser('demo', { roles: ['support'] });
  const { id } = account;
  const created_at = new Date(clock()).toISOString();
  t.deepEqual(account, { id, username: 'demo', roles: ['support'], claims: {}, locked: false, created_at });
  t.deepEqual((await admin('GET', `users?user=${id}`)).body.items, [account]);
  const change = (fields) => admin('PATCH', `users/${id}`, fields);
  const logIn = (password) => api.post('/auth/login', { username: 'renamed', password });

  const first = await api.login();
  const fields = { username: 'renamed', claims: { plan: 'pro' } };
  t.deepEqual((await change(fields)).body, { ...account, ...fields });
  t.like((await api.me(first.access_token)).body, { name: 'renamed', plan: 'pro', roles: ['support'] });

  await api.send('PATCH', `/admin/users/${id}`, { token: SERVICE_KEY, form: { locked: 'true' } });
  t.is((await api.me(first.access_token)).error, 'token_revoked');
  t.is((await logIn(PASSWORD)).error, 'account_locked');
  await change({ locked: false });
  const second = await api.login('renamed');

  await change({ password: 'another password' });
  t.is((await api.me(second.access_token)).error, 'token_revoked');
  t.is((await logIn(PASSWORD)).error, 'invalid_credentials');
  const third = await api.login('renamed', 'another password');

  t.is((await admin('DELETE', `users/${id}`)).status, 204);
  t.is((await api.me(third.access_token)).error, 'token_revoked');
  t.is((await admin('DELETE', `users/${id}`)).error, 'not_found');
  t.is((await change({ locked: true })).error, 'not_found');
});

test('a bad account or change is refused, naming the cause', async (t) => {
  const { admin, addUser } = await start(t);
  const { id } = await addUser('demo');
  t.is((await addUser(' DEMO ')).error, 'username_taken');
  for (const [fields, message] of [
    [{}, /must name a field/],
    [{ lock: true }, /Did you mean locked\?/],
    [{ locked: 'yes' }, /^locked must be true or false/],
    [{ password: 'short' }, /^password must be at least 8/],
    [{ username: 'x'.repeat(255) }, /^username must be at most 254/],
    [{ passwordHash: 'x' }, /cannot take "passwordHash"/],
  ])
    t.regex((await admin('PATCH', `users/${id}`, fields)).body.error_description, message);
});

testEachStore('of two accounts renamed to one name at once, one gets 409', async (t, store) => {
  const { admin, addUser, another } = await start(t, store);
  const { api } = await another();
  const [one, two] = await times(2, (n) => addUser(`user-${n}`));
  for (let round = 0; round < 10; round++) {
    const json = { username: `wanted-${round}` };
    const answers = await Promise.all([
      admin('PATCH', `users/${one.id}`, json),
      api.send('PATCH', `/admin/users/${two.id}`, { json, token: SERVICE_KEY }),
    ]);
    t.deepEqual(answers.map(({ status }) => status).sort(), [200, 409]);
  }
});
