import test from 'ava';
import { startApp } from '../support/app.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { testEachStore } from '../support/stores.js';

function mount(app, auth) {
  app.use(auth.routes()).use(auth.protect());
  app.use(async (ctx, next) => {
    if (ctx.path !== '/proved') return next();
    ctx.set('ReToken', (await auth.reauthenticate(ctx.state.token)).access_token);
    ctx.status = 204;
  });
  app.use(auth.require({ maxAge: '5m' })).use((ctx) => (ctx.body = 'Done'));
}
const prove = (api, token, password = PASSWORD) => api.post('/auth/reauthenticate', { password }, { token });

testEachStore(
  'maxAge asks for the password again, which no renewal or refresh stands in for',
  async (t, store) => {
    const { auth, api, clock, rows } = await startApp(t, store, { mount });
    const pair = await api.register();
    const loggedIn = clock() / 1000;
    clock.advance('5m');
    t.is((await api.get('/', pair.access_token)).status, 200);
    clock.advance('10m');
    const refusal = await api.get('/', pair.access_token);
    t.like(refusal, { status: 401, error: 'insufficient_user_authentication' });
    t.regex(
      refusal.headers.get('WWW-Authenticate'),
      /error="insufficient_user_authentication", .*max_age="300"$/,
    );
    const { access_token } = await auth.refresh(pair.refresh_token);
    t.deepEqual(
      [refusal.renewal, access_token].map((token) => claimsOf(token).auth_time),
      [loggedIn, loggedIn],
    );

    const { status, renewal } = await prove(api, access_token);
    t.is(status, 204);
    t.is((await api.get('/', renewal)).status, 200);
    const request = new Request('https://example.com', { headers: { Authorization: `Bearer ${renewal}` } });
    clock.advance('2m');
    t.deepEqual(
      [(await auth.check(request, { maxAge: 120 })).ok, (await auth.check(request, { maxAge: '1m' })).ok],
      [true, false],
    );
    t.like((await rows('events')).at(-1), {
      type: 'reauthenticated',
      username: 'demo',
      session_id: pair.session_id,
    });
  },
);

testEachStore('a copy of an earlier token never gains the new time', async (t, store) => {
  const { auth, api, clock } = await startApp(t, store, { mount });
  const { access_token: copy, session_id } = await api.register();
  clock.advance('11m');
  const { renewal } = await prove(api, copy);
  t.like(await api.get('/', copy), { status: 401, renewal: null });
  await auth.updateSession(session_id, { claims: { org: 'north' } });
  t.is((await api.get('/', copy)).error, 'token_expired');
  await t.throwsAsync(auth.verify(copy), { code: 'token_expired' });
  t.is((await api.get('/', renewal)).status, 200);
  clock.advance('10m');
  t.is((await prove(api, copy)).error, 'token_expired');
});

test("the token that a handler sends after reauthenticate() wins over the request's own renewal", async (t) => {
  const { api, clock } = await startApp(t, {}, { mount });
  const { access_token } = await api.register();
  clock.advance('15m');
  t.is(claimsOf((await api.get('/proved', access_token)).renewal).auth_time, clock() / 1000);
});

test('wrong passwords count as they do at a login, and leave the session as it is', async (t) => {
  const { api, rows } = await startApp(t, { loginLimit: '2/15m' });
  const { access_token } = await api.register();
  t.like(await prove(api, access_token, 'wrong'), { status: 403, renewal: null });
  await api.post('/auth/login', { username: 'demo', password: 'wrong' });
  t.is((await prove(api, access_token)).status, 429);
  t.is((await api.me(access_token)).status, 200);
  t.is((await prove(api)).error, 'token_missing');
  t.is((await rows('events')).filter(({ reason }) => reason === 'a reauthentication').length, 1);
});

test('authenticate gets the username of the login, and must name the same subject', async (t) => {
  let subject = 7;
  const authenticate = ({ username, password }) =>
    username === 'Demo' && password === PASSWORD && { subject, name: 'Shown' };
  const { api, another } = await startApp(t, { authenticate });
  const { access_token } = await api.login('Demo');
  t.is((await prove(api, access_token, 'wrong')).status, 403);
  t.is((await prove(api, access_token)).status, 204);
  subject = 8;
  t.is((await prove(api, access_token)).status, 403);
  const plain = await another({ authenticate: undefined });
  t.regex((await prove(plain.api, access_token)).body.error_description, /no authenticate/);
});

test("an app's own auth_time stays, and one that is no time in the past opens nothing", async (t) => {
  const { auth, api, clock } = await startApp(t, {}, { mount });
  for (const auth_time of [1000, clock(), 'now', null]) {
    const pair = await auth.issue({ subject: 'user-1', claims: { auth_time } });
    const { access_token } = await auth.reauthenticate(pair.access_token);
    t.is(claimsOf(access_token).auth_time, auth_time);
    t.is((await api.get('/', access_token)).status, 401);
  }
  for (const maxAge of [undefined, 'soon', -1])
    t.throws(() => auth.require({ maxAge }), { code: 'invalid_setting' });
});

test('an auth_time from authenticate outlasts the claims that loadUser and userChanged replace', async (t) => {
  const authenticate = () => ({ subject: 'user-1', claims: { auth_time: 1000 } });
  const { auth, api } = await startApp(t, { authenticate, loadUser: () => ({}) }, { mount });
  const pair = await auth.refresh((await api.login()).refresh_token);
  t.is(claimsOf(pair.access_token).auth_time, 1000);
  await auth.userChanged('user-1', { claims: { plan: 'paid' } });
  const { error, renewal } = await api.get('/', pair.access_token);
  t.deepEqual([error, claimsOf(renewal).auth_time], ['insufficient_user_authentication', 1000]);
});

test('an auth_time from authenticate that is no time in the past opens nothing after a refresh', async (t) => {
  let own;
  const authenticate = () => ({ subject: 'user-1', claims: { auth_time: own } });
  const { auth, api, clock } = await startApp(t, { authenticate, loadUser: () => ({}) }, { mount });
  for (own of [clock(), String(clock() / 1000), null, -1, clock() / 1000 + 2]) {
    const { access_token } = await auth.refresh((await api.login()).refresh_token);
    const isWithinSkew = own === clock() / 1000 + 2;
    t.is((await api.get('/', access_token)).status, isWithinSkew ? 200 : 401, String(own));
  }
});

test('an ended session is not reauthenticated', async (t) => {
  const { auth } = await startApp(t);
  const { access_token } = await auth.issue({ subject: 'user-1' });
  await auth.revoke({ subject: 'user-1' });
  await t.throwsAsync(auth.reauthenticate(access_token), { code: 'token_revoked' });
});

test('authenticate gets the new username and the subject, and may sign the other devices out', async (t) => {
  const asked = [];
  const { auth, api } = await startApp(t, {
    async authenticate({ username, subject }) {
      asked.push([username, subject]);
      await auth.revoke({ subject: 7 });
      return { subject: 7 };
    },
  });
  const { access_token: token, session_id } = await api.login('old');
  await auth.issue({ subject: 7 });
  await auth.userChanged(7, { username: 'New' });

  t.is((await api.post('/auth/reauthenticate', { password: PASSWORD }, { token })).status, 204);
  t.deepEqual(asked, [
    ['old', undefined],
    ['New', '7'],
  ]);
  t.deepEqual(
    (await auth.sessions({ user: 'new' })).items.map(({ id }) => id),
    [session_id],
  );
});
