import test from 'ava';
import { startApp } from '../support/app.js';

const APP = 'https://app.example.com';

async function loggedIn(t, user, options) {
  const started = await startApp(t, options);
  const { access_token } = await started.auth.issue({ subject: 'user-1', ...user });
  return { ...started, token: access_token };
}

const identityOf = ({ headers }) => [headers.get('X-Auth-Subject'), headers.get('X-Auth-Roles')];

test('any method gets 204 with the subject and roles, whatever its body', async (t) => {
  const { api, token } = await loggedIn(t, { roles: ['support', 'billing:read'] });
  for (const method of ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'PROPFIND']) {
    const body = method.startsWith('P') ? '{ not ours to read' : undefined;
    const answer = await api.send(method, '/auth/check', { token, body });
    t.is(answer.status, 204);
    t.deepEqual(identityOf(answer), ['user-1', 'support,billing:read']);
    t.is((await api.send(method, '/auth/check')).status, 401);
  }
});

test('a request dressed as a preflight does not pass, even from a listed origin', async (t) => {
  const { api } = await loggedIn(t, {}, { corsOrigins: APP });
  for (const Origin of [APP, 'https://other.example']) {
    const headers = { Origin, 'Access-Control-Request-Method': 'GET' };
    t.like(await api.send('OPTIONS', '/auth/check', { headers }), { status: 401, error: 'token_missing' });
  }
});

test('?role= needs one of the roles, and a mistake in it lets nobody in', async (t) => {
  const { api, token } = await loggedIn(t, { roles: ['superadmin', 'support'] });
  for (const [query, status] of [
    ['role=support', 204],
    ['role=admin&role=support', 204],
    ['page=2', 204],
    ['role=admin', 403],
    ['role=', 400],
    ['roles=admin', 400],
    ['Role=admin', 400],
    ['role[]=admin', 400],
  ]) {
    const answer = await api.get(`/auth/check?${query}`, token);
    t.is(answer.status, status, query);
    t.is(answer.headers.has('X-Auth-Subject'), status === 204);
  }
});

test('a subject or role that a header cannot hold as it is comes percent-encoded', async (t) => {
  const user = { subject: 'auth|zoë@例.jp', roles: ['a,admin', ' admin', '100%', '🔑'] };
  const { api, token } = await loggedIn(t, user);
  const [subject, roles] = identityOf(await api.get('/auth/check', token));
  t.is(subject, 'auth|zo%C3%AB@%E4%BE%8B.jp');
  t.deepEqual(roles.split(',').map(decodeURIComponent), user.roles);
});

test('it renews a token, also when the role is lacking', async (t) => {
  const { api, clock, token } = await loggedIn(t);
  clock.advance('30m');
  const { status, renewal } = await api.get('/auth/check?role=admin', token);
  t.is(status, 403);
  t.like(await api.get('/auth/check', token), { status: 204, renewal });
  t.like(await api.get('/auth/check', renewal), { status: 204, renewal: null });
});

test("Envoy's check answers 200, and ignores the client's own query", async (t) => {
  const { api, auth } = await startApp(t);
  const { access_token } = await auth.issue({ subject: 'user-1', roles: ['guest'] });
  const ask = (roles) =>
    api.get(`/auth/check/envoy?${roles}path=/orders?a=b&role=guest&roles=`, access_token);
  t.deepEqual(identityOf(await ask('')), ['user-1', 'guest']);
  t.deepEqual([(await ask('role=guest&')).status, (await ask('role=staff&')).status], [200, 403]);
});

test('a request is refused if an app could take one of its headers for the user', async (t) => {
  const { api, token } = await loggedIn(t);
  const statusWith = async (name) =>
    (await api.get('/auth/check', token, { headers: { [name]: 'staff' } })).status;
  for (const name of ['X_Auth_Roles', 'X-Auth_Roles', 'x_auth-subject', 'X.Auth.Roles'])
    t.is(await statusWith(name), 403, name);
  for (const name of ['X-Auth-Roles', 'X_Auth_Token']) t.is(await statusWith(name), 204, name);
});

test('?login= sends a guest only to another page of this origin', async (t) => {
  const { api } = await startApp(t, { sessionCookie: 'on' });
  for (const [login, asked, location] of [
    ['/login', '/orders?a=b', '/login?next=%2Forders%3Fa%3Db'],
    ['/login', '//other.example/', '/login?next=%2F'],
    ['/login', '/login?next=/', null],
    ['//other.example', '/orders', null],
    ['https://other.example', '/orders', null],
    ['1', '/orders', null],
  ]) {
    const headers = { Accept: 'text/html', 'X-Forwarded-Uri': asked };
    const answer = await api.send('GET', `/auth/check?login=${login}`, { headers });
    t.deepEqual([answer.status, answer.headers.get('Location')], [location ? 303 : 401, location]);
  }
});
