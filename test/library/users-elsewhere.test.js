import test from 'ava';
import { startApp } from '../support/app.js';
import { claimsOf, PASSWORD } from '../support/http.js';

const PROFILE = { name: 'Demo', roles: ['editor'], claims: { team: 'red' } };
const authenticate = async ({ username, password }) =>
  username === 'demo' && password === PASSWORD ? { subject: 'user-1', ...PROFILE } : null;

test('authenticate takes the place of built-in accounts', async (t) => {
  const { api } = await startApp(t, { authenticate });
  const { access_token } = await api.login();
  t.like((await api.get('/', access_token)).body, {
    sub: 'user-1',
    name: 'Demo',
    roles: ['editor'],
    team: 'red',
  });
  t.is((await api.post('/auth/login', { username: 'demo', password: 'wrong' })).error, 'invalid_credentials');
  t.is((await api.post('/auth/register', { username: 'new', password: PASSWORD })).status, 403);
});

test('an authenticate that throws, or names no subject, starts no session', async (t) => {
  for (const broken of [() => Promise.reject(new Error('down')), () => true, () => ({ id: 1 })]) {
    const { api, rows } = await startApp(t, { authenticate: broken });
    t.is((await api.post('/auth/login', { username: 'demo', password: PASSWORD })).status, 503);
    t.deepEqual(await rows('sessions'), []);
  }
});

test('loadUser is asked at renewal and refresh, and what it leaves out is gone, except the name', async (t) => {
  const answers = [{ name: 'New', roles: ['admin'], claims: { team: 'blue' } }, {}];
  const { api, clock } = await startApp(t, { authenticate, loadUser: () => answers.shift() });
  const pair = await api.login();
  t.is((await api.get('/', pair.access_token)).body.name, 'Demo');

  clock.advance('15m');
  t.like((await api.get('/', pair.access_token)).body, { name: 'New', roles: ['admin'], team: 'blue' });
  const { name, roles, team } = claimsOf((await api.refresh(pair.refresh_token)).body.access_token);
  t.deepEqual({ name, roles, team }, { name: 'New', roles: [], team: undefined });
});

test('null from loadUser ends the session', async (t) => {
  const { api, clock } = await startApp(t, { authenticate, loadUser: () => null });
  const [renewing, refreshing] = [await api.login(), await api.login()];
  t.is((await api.refresh(refreshing.refresh_token)).error, 'invalid_grant');
  t.is((await api.get('/', refreshing.access_token)).error, 'token_revoked');
  clock.advance('15m');
  t.is((await api.get('/', renewing.access_token)).error, 'token_revoked');
});

test('a throw from loadUser is an outage that uses nothing up', async (t) => {
  let isDown = true;
  const loadUser = async () => (isDown ? Promise.reject(new Error('down')) : PROFILE);
  const { api, clock } = await startApp(t, { authenticate, loadUser });
  const pair = await api.login();
  clock.advance('15m');
  t.like(await api.get('/', pair.access_token), { status: 200, renewal: null });
  t.is((await api.refresh(pair.refresh_token)).status, 503);
  clock.advance('15m');
  t.is((await api.get('/', pair.access_token)).status, 503);
  isDown = false;
  t.is((await api.refresh(pair.refresh_token)).status, 200);
});

test('issue() takes its own audience and claims, which outlast loadUser, and no reserved name', async (t) => {
  const { auth } = await startApp(t, { loadUser: () => PROFILE });
  const pair = await auth.issue({ subject: 'user-1', audience: 'billing', claims: { device: 'till-3' } });
  const { access_token } = await auth.refresh(pair.refresh_token);
  t.like(claimsOf(access_token), { aud: 'billing', device: 'till-3', team: 'red' });
  await t.throwsAsync(auth.issue({ subject: 'user-1', claims: { exp: 1 } }), { message: /"exp".*reserved/ });
  await t.throwsAsync(auth.issue({ sub: 'user-1' }), { code: 'invalid_request', message: /"sub"/ });
});
