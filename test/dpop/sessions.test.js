// How a session gets its key, and what that key is needed for.
import test from 'ava';
import { SERVICE_KEY, startApp } from '../support/app.js';
import { cookieIn } from '../support/cookies.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { holderAt, proofBy } from '../support/proofs.js';
import { testEachStore } from '../support/stores.js';

const DEMO = { username: 'demo', password: PASSWORD };

async function start(t, options) {
  const started = await startApp(t, { dpop: 'on', ...options });
  return { ...started, holder: holderAt(started), stranger: holderAt(started) };
}

testEachStore('a registration, a login, a refresh and jkt each bind a session', async (t, store) => {
  const { api, auth, holder } = await start(t, store);
  const { jkt } = holder;
  for (const pair of [
    (await holder.ask('/auth/register', DEMO)).body,
    (await holder.ask('/auth/login', DEMO)).body,
    (await holder.refresh((await api.login()).refresh_token)).body,
    await auth.login({ ...DEMO, jkt }),
    await auth.issue({ subject: 'user-1', jkt }),
    (await api.post('/admin/sessions', { subject: 'user-1', jkt }, { token: SERVICE_KEY })).body,
  ]) {
    t.deepEqual([pair.token_type, claimsOf(pair.access_token).cnf], ['DPoP', { jkt }]);
    t.is((await api.me(pair.access_token)).status, 401);
    t.is((await holder.get('/auth/me', pair.access_token)).status, 200);
    t.like(await api.refresh(pair.refresh_token), { status: 400, error: 'invalid_dpop_proof' });
    t.is((await holder.refresh(pair.refresh_token)).body.token_type, 'DPoP');
  }
  t.is((await api.login()).token_type, 'Bearer');
  t.deepEqual((await auth.sessions()).items.map(({ bound }) => bound).sort(), [
    false,
    ...Array(6).fill(true),
  ]);
});

test('no claim of the app takes the key away, or adds to cnf', async (t) => {
  const loadUser = () => ({ claims: { cnf: { jkt: 'from the hook' } } });
  const { api, auth, holder, clock } = await start(t, { loadUser });
  const pair = await auth.issue({ subject: 'user-1', jkt: holder.jkt, claims: { cnf: { seat: 4 } } });
  await auth.updateSession(pair.session_id, { claims: { cnf: null } });
  clock.advance('30m');
  const { renewal, body } = await holder.get('/', pair.access_token);
  t.deepEqual([body.cnf, claimsOf(renewal).cnf], [{ jkt: holder.jkt }, { jkt: holder.jkt }]);
  t.is((await api.me(renewal)).status, 401);
});

test('a leaked token gets no renewal, retires nothing, and opens no route but the logout', async (t) => {
  const { api, auth, holder, clock, rows } = await start(t, { retireAfter: '1s' });
  await auth.users.create({ ...DEMO, roles: ['retoken:admin'] });
  const { access_token: token, refresh_token } = await auth.login({ ...DEMO, jkt: holder.jkt });
  const other = await api.login();
  clock.advance('15m');
  const calls = [
    ['GET', '/auth/me'],
    ['GET', '/auth/check'],
    ['GET', '/auth/sessions'],
    ['GET', '/admin/users'],
    ['DELETE', `/auth/sessions/${other.session_id}`],
    ['POST', '/auth/reauthenticate', { password: PASSWORD }],
    ['POST', '/auth/invalidate', { scope: 'others' }],
    ['POST', '/auth/password', { current_password: PASSWORD, new_password: `${PASSWORD}!` }],
    ['POST', '/auth/invalidate', { scope: 'all' }],
  ];
  for (const [method, path, json] of calls) {
    t.like(await api.send(method, path, { token, json }), { status: 401, renewal: null }, path);
    t.like(await holder.send(method, path, token, { json, now: 0 }), { status: 401, renewal: null }, path);
  }
  t.is((await api.post('/auth/invalidate', { access_token: token, scope: 'all' })).status, 401);
  t.deepEqual(await rows('revocations').then((all) => all.filter(({ kind }) => kind === 'token')), []);

  const fresh = (await holder.refresh(refresh_token)).body.access_token;
  for (const [method, path, json] of calls)
    t.true((await holder.send(method, path, fresh, { json })).status < 300, path);
});

test('a logout needs no key, with either token', async (t) => {
  const { api, auth, holder, stranger } = await start(t);
  for (const logOut of [
    (pair) => api.invalidate(pair.access_token),
    (pair) => stranger.send('POST', '/auth/invalidate', pair.access_token),
    ({ refresh_token }) => api.post('/auth/invalidate', { refresh_token }),
    (pair) => api.post('/oauth/revoke', { token: pair.refresh_token }),
  ]) {
    const pair = await auth.issue({ subject: 'user-1', jkt: holder.jkt });
    await logOut(pair);
    t.is((await holder.get('/', pair.access_token)).error, 'token_revoked');
  }
});

test("a refresh needs the service's nonce, which any process takes for a minute, whatever the proof's time", async (t) => {
  const { auth, holder, clock, another } = await start(t);
  const { refresh_token } = await auth.issue({ subject: 'user-1', jkt: holder.jkt });
  const ask = (nonce, by = holder) => by.ask('/auth/refresh', { refresh_token }, { nonce, now: 0 });
  const first = await ask();
  t.like(first, { status: 400, error: 'use_dpop_nonce' });
  t.regex(first.headers.get('Access-Control-Expose-Headers'), /DPoP-Nonce/);
  const old = first.headers.get('DPoP-Nonce');
  clock.advance('61s');
  const elsewhere = await start(t);
  const foreign = (await elsewhere.holder.ask('/auth/login', DEMO, { now: 0 })).headers.get('DPoP-Nonce');
  for (const nonce of [old, old.replace(/^\d+/, clock() / 1000), foreign, 'x', 7])
    t.is((await ask(nonce)).error, 'use_dpop_nonce');
  const nonce = (await ask()).headers.get('DPoP-Nonce');
  t.is((await ask(nonce, holderAt(await another(), holder.key))).status, 200);
});

test('a login needs a nonce only if its clock is wrong, and a bad proof is no guess at the password', async (t) => {
  const { api, holder, rows } = await start(t, { loginLimit: '1/15m' });
  await api.register();
  const late = await holder.ask('/auth/login', DEMO, { now: 0 });
  t.like(late, { status: 400, error: 'use_dpop_nonce' });
  t.like(await holder.ask('/auth/login', DEMO, { method: 'PUT' }), {
    status: 400,
    error: 'invalid_dpop_proof',
  });
  const DPoP = holder.proof('POST', '/auth/login', { now: 0, nonce: late.headers.get('DPoP-Nonce') });
  t.is((await api.post('/auth/login', DEMO, { headers: { DPoP } })).body.token_type, 'DPoP');
  t.is((await api.post('/auth/login', DEMO, { headers: { DPoP } })).body.proof_fault, 'used');
  t.is((await rows('sessions')).length, 2);
});

test('the library refreshes a bound session with a proof that the app passes on', async (t) => {
  const { auth, holder } = await start(t);
  const { refresh_token } = await auth.issue({ subject: 'user-1', jkt: holder.jkt });
  const url = 'https://app.test/renew';
  const ask = (nonce) =>
    auth.refresh(refresh_token, { url, proof: proofBy(holder.key, { method: 'POST', url, nonce }) });
  await t.throwsAsync(auth.refresh(refresh_token), { code: 'invalid_dpop_proof' });
  const { nonce } = await t.throwsAsync(ask(), { code: 'use_dpop_nonce' });
  t.is((await ask(nonce)).token_type, 'DPoP');
});

test('with required, no pair is given without a key, and an older session is bound at its refresh', async (t) => {
  const before = await start(t, { sessionCookie: 'on' });
  const old = await before.api.register();
  const started = await before.restart({ dpop: 'required' });
  const { api, auth } = started;
  const holder = holderAt(started);
  t.like(await api.post('/auth/login', DEMO), { status: 400, error: 'invalid_dpop_proof' });
  t.is((await api.post('/auth/register', { ...DEMO, username: 'new' })).status, 400);
  t.is((await api.post('/admin/sessions', { subject: 'u' }, { token: SERVICE_KEY })).status, 400);
  await t.throwsAsync(auth.issue({ subject: 'user-1' }), { message: /needs jkt/ });
  await t.throwsAsync(auth.login(DEMO), { message: /needs jkt/ });

  const refused = await api.me(old.access_token);
  t.is(refused.error, 'token_expired');
  t.regex(refused.headers.get('WWW-Authenticate'), /^DPoP /);
  t.is((await api.post('/auth/reauthenticate', DEMO, { token: old.access_token })).error, 'token_expired');
  t.false(
    (await api.post('/oauth/introspect', { token: old.access_token }, { token: SERVICE_KEY })).body.active,
  );
  t.is((await api.refresh(old.refresh_token)).error, 'invalid_dpop_proof');
  t.is((await holder.get('/', (await holder.refresh(old.refresh_token)).body.access_token)).status, 200);

  const Cookie = cookieIn(await api.send('POST', '/auth/form/login', { form: DEMO }));
  const { token } = await auth.check(new Request(api.url, { headers: { Cookie } }));
  t.is((await api.me(token)).status, 200, "a cookie's token goes only to servers, and has no key");
});

test('while it is off, a proof binds nothing, and a session that is bound stays so', async (t) => {
  const before = await start(t);
  const bound = (await before.holder.ask('/auth/register', DEMO)).body;
  const started = await before.restart({ dpop: 'off' });
  const { api, auth } = started;
  const holder = holderAt(started, before.holder.key);
  const plain = (await holder.ask('/auth/login', DEMO, { method: 'PUT' })).body;
  const { body, headers } = await holder.ask('/auth/refresh', { refresh_token: plain.refresh_token });
  t.deepEqual([plain.token_type, body.token_type, headers.get('DPoP-Nonce')], ['Bearer', 'Bearer', null]);
  t.is((await api.get('/')).headers.get('WWW-Authenticate'), 'Bearer realm="retoken"');
  await t.throwsAsync(auth.issue({ subject: 'user-1', jkt: holder.jkt }), {
    message: "jkt needs dpop: 'on'.",
  });

  t.is((await api.me(bound.access_token)).status, 401);
  t.is((await api.refresh(bound.refresh_token)).error, 'invalid_dpop_proof');
  t.is((await holder.get('/', (await holder.refresh(bound.refresh_token)).body.access_token)).status, 200);
});

test('a jkt that is no thumbprint, or one for a cookie, starts nothing', async (t) => {
  const { auth, holder, rows } = await start(t, { sessionCookie: 'on' });
  for (const jkt of ['', 'short', holder.key.jwk, Promise.resolve(holder.jkt)])
    await t.throwsAsync(auth.issue({ subject: 'user-1', jkt }), { message: /jkt/ });
  await t.throwsAsync(auth.cookies.issue({ subject: 'user-1', jkt: holder.jkt }, new Headers()), {
    message: /jkt/,
  });
  t.deepEqual(await rows('sessions'), []);
});

test('introspection gives cnf, and leaves the proof to its caller', async (t) => {
  const { api, auth, holder } = await start(t);
  const pair = await auth.issue({ subject: 'user-1', jkt: holder.jkt });
  const about = async (token) =>
    (await api.post('/oauth/introspect', { token }, { token: SERVICE_KEY })).body;
  t.like(await about(pair.access_token), { active: true, token_type: 'DPoP', cnf: { jkt: holder.jkt } });
  t.like(await about(pair.refresh_token), { active: true, cnf: { jkt: holder.jkt } });
});

test('a token from before the binding gets no reauthentication', async (t) => {
  const { api, auth, holder } = await start(t);
  const { access_token: token, refresh_token } = await api.register();
  await holder.refresh(refresh_token);
  const answer = await api.post('/auth/reauthenticate', { password: PASSWORD }, { token });
  t.like(answer, { error: 'token_expired', renewal: null });
  await t.throwsAsync(auth.reauthenticate(token), { code: 'token_expired' });
});

test('with DPOP off, a bound session is told what is wrong with its proof', async (t) => {
  const { holder, restart } = await start(t);
  const { refresh_token } = (await holder.ask('/auth/register', DEMO)).body;
  const { ask } = holderAt(await restart({ dpop: 'off' }), holder.key);
  const { body } = await ask('/auth/refresh', { refresh_token }, { url: 'https://other.test/' });
  t.regex(body.error_description, /for another request/);
});
