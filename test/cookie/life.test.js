// The life of a session whose client holds a cookie.
import test from 'ava';
import { Outage } from '../../dist/base/errors.js';
import { SYSTEM } from '../../dist/changes/commit.js';
import { revokeKey } from '../../dist/changes/keys.js';
import {
  cookieIn,
  countLookUps,
  requestWith,
  startCookieApp,
  valueOf,
  verdictOn,
} from '../support/cookies.js';
import { claimsOf, headerOf, PASSWORD, times } from '../support/http.js';
import { SECRET, testEachStore } from '../support/stores.js';
import { eventually, gate } from '../support/waiting.js';

const DEMO = { username: 'demo', password: PASSWORD };
const tokenOf = async (auth, cookie) => (await auth.check(requestWith(cookie))).token;

testEachStore('a process asks once about a cookie, and once more when its token is due', async (t, store) => {
  const { auth, signIn, parts, clock } = await startCookieApp(t, store);
  const cookie = await signIn({ roles: ['staff'] });
  const lookUps = countLookUps(parts);

  const first = new Set(await times(30, () => tokenOf(auth, cookie)));
  clock.advance('9m');
  first.add(await tokenOf(auth, cookie));
  t.deepEqual([first.size, lookUps()], [1, 1]);
  t.like(await auth.verify([...first][0]), { sub: 'user-1', roles: ['staff'] });

  clock.advance('2m');
  const second = new Set(await times(30, () => tokenOf(auth, cookie)));
  t.deepEqual([second.size, lookUps(), first.has([...second][0])], [1, 2, false]);
});

testEachStore('use keeps it alive past SLIDE_LIMIT and GRACE, until SESSION_TTL', async (t, store) => {
  const lifetimes = { slideLimit: '1h', idleTtl: '2d', sessionTtl: '5d' };
  const { signIn, ask, clock } = await startCookieApp(t, { ...store, ...lifetimes });
  const [used, idle] = [await signIn(), await signIn()];
  for (let day = 1; day < 5; day++) {
    clock.advance('1d');
    t.is((await ask(used)).sub, 'user-1');
  }
  t.is(await ask(idle), 'token_expired');
  clock.advance('86399s');
  t.is((await ask(used)).sub, 'user-1');
  clock.advance('1s');
  t.is(await ask(used), 'token_expired');
});

testEachStore(
  'each way to end a session ends its cookie at once, in another process too',
  async (t, store) => {
    const { auth, another } = await startCookieApp(t, store);
    const other = await another();
    const lookUps = countLookUps(other.parts);
    const { id } = await auth.users.create(DEMO);
    const ways = [
      (cookie) => auth.cookies.logout(requestWith(cookie)),
      (cookie) => auth.revoke({ token: valueOf(cookie) }),
      () => auth.revoke({ user: 'demo' }),
      () => auth.revoke({ all: true }),
      () => auth.users.update(id, { password: 'another password' }),
      () => auth.users.update(id, { locked: true }),
    ];
    for (const end of ways) {
      const cookie = cookieIn(await auth.cookies.issue({ subject: id }, requestWith()));
      const user = await verdictOn(other.auth, cookie);
      const heard = new Promise((resolve) => other.auth.watch(user, resolve));
      await end(cookie);
      t.is(await verdictOn(other.auth, cookie), 'token_revoked', String(end));
      t.is(await heard, 'revoked');
    }
    t.is(lookUps(), ways.length);
  },
);

testEachStore('changed roles and claims apply from the next request, in each process', async (t, store) => {
  const loadUser = () => ({ roles: ['from the table'] });
  const { auth, another, signIn, ask } = await startCookieApp(t, { ...store, loadUser });
  const cookie = await signIn();
  const { sid } = await ask(cookie);
  await auth.updateSession(sid, { claims: { org: 7 } });
  t.is((await ask(cookie)).org, 7);
  await auth.userChanged('user-1', { roles: ['given'] });
  t.deepEqual((await ask(cookie)).roles, ['given']);
  // It has no earlier token, and the table does not show the change yet.
  t.deepEqual((await verdictOn((await another()).auth, cookie)).roles, ['given']);
});

// Alone, since the look-up that it holds back has a real time limit.
test.serial(
  'a request that joins a look-up from before a logout or a change gets the later answer',
  async (t) => {
    let held;
    const loadUser = async () => (await held?.wait(), { roles: ['old'] });
    const { auth, signIn, ask } = await startCookieApp(t, { loadUser });
    for (const [change, wanted] of [
      [() => auth.userChanged('user-1', { roles: ['new'] }), ['new']],
      [() => auth.revoke({ subject: 'user-1' }), 'token_revoked'],
    ]) {
      const cookie = await signIn({ roles: ['old'] });
      held = gate();
      const early = ask(cookie);
      await held.reached;
      await change();
      const late = ask(cookie);
      held.open();
      for (const verdict of [await early, await late]) t.deepEqual(verdict.roles ?? verdict, wanted);
    }
  },
);

test('a user whom loadUser no longer knows is signed out, and its failure is an outage', async (t) => {
  let answer = () => ({});
  const { signIn, ask, clock, rows } = await startCookieApp(t, { loadUser: () => answer() });
  const cookie = await signIn();
  await ask(cookie);
  answer = () => Promise.reject(new Error('down'));
  clock.advance('15m');
  t.is((await ask(cookie)).sub, 'user-1');
  clock.advance('5m');
  t.is(await ask(cookie), 'unavailable');
  answer = () => null;
  t.is(await ask(cookie), 'token_revoked');
  t.deepEqual(await rows('sessions'), []);
});

test('the cookie outlives the revocation of its token, or of the signing key', async (t) => {
  const { auth, api, parts, signIn } = await startCookieApp(t);
  const cookie = await signIn();
  const first = await tokenOf(auth, cookie);
  t.is((await api.invalidate(first, 'token')).status, 204);
  const second = await tokenOf(auth, cookie);
  await revokeKey(parts, headerOf(second).kid, SYSTEM);
  const third = await tokenOf(auth, cookie);
  const answers = await Promise.all(
    [first, second, third].map(async (token) => (await api.me(token)).status),
  );
  t.deepEqual(answers, [401, 401, 200]);
});

test('its token works elsewhere, but cannot be renewed, refreshed or reauthenticated there', async (t) => {
  const { auth, api, clock, signIn } = await startCookieApp(t);
  const cookie = await signIn();
  const token = await tokenOf(auth, cookie);
  await t.throwsAsync(auth.reauthenticate(token), { code: 'forbidden', message: /cookies\.reauthenticate/ });
  for (const text of [valueOf(cookie), valueOf(cookie).replace('rc1', 'rt1')])
    t.is((await api.refresh(text)).error, 'invalid_grant');
  clock.advance('15m');
  t.like(await api.get('/', token), { status: 200, renewal: null });
  clock.advance('6m');
  t.is((await api.get('/', token)).error, 'token_expired');
});

testEachStore('the old cookie keeps its auth_time, and works until the new one is used', async (t, store) => {
  const { auth, another, signIn, ask, clock, rows } = await startCookieApp(t, store);
  const other = await another();
  const old = await signIn();
  const { auth_time: start } = await ask(old);
  clock.advance('6m');
  const fresh = cookieIn(await auth.cookies.reauthenticate(requestWith(old)));
  t.not(fresh, old);
  t.is(await ask(old, { maxAge: '5m' }), 'insufficient_user_authentication');
  clock.advance('1h');
  t.is((await verdictOn(other.auth, old)).auth_time, start);

  // The response was lost, and the user tries again. Whichever of the two comes last, the browser has a good cookie.
  t.is(cookieIn(await auth.cookies.reauthenticate(requestWith(old))), fresh);
  const users = await Promise.all([
    ask(fresh, { maxAge: '5m' }),
    ask(fresh),
    verdictOn((await another()).auth, fresh),
  ]);
  t.deepEqual(new Set(users.map((user) => user.auth_time)), new Set([start + 66 * 60]));
  t.deepEqual([await ask(old), await verdictOn(other.auth, old)], ['token_revoked', 'token_revoked']);
  await t.throwsAsync(auth.cookies.reauthenticate(requestWith(old)), { code: 'token_revoked' });
  t.is((await verdictOn(other.auth, fresh)).sub, 'user-1');
  t.is((await rows('events')).filter(({ type }) => type === 'reauthenticated').length, 2);

  // A logout that was sent just before the new cookie came.
  await auth.cookies.logout(requestWith(old));
  t.is(await ask(fresh), 'token_revoked');
});

test('a socket that was opened with the old cookie is told to check again', async (t) => {
  const { auth, signIn, ask } = await startCookieApp(t);
  const old = await signIn();
  const reasons = [];
  auth.watch(await ask(old), (reason) => reasons.push(reason));
  auth.watch(await ask(cookieIn(await auth.cookies.reauthenticate(requestWith(old)))), (reason) =>
    reasons.push(reason),
  );
  await eventually('the socket has heard', () => reasons.length > 0);
  t.deepEqual(reasons, ['changed']);
});

test('reauthenticate checks a password that it is given, and takes no missing one for none', async (t) => {
  const { auth } = await startCookieApp(t, { loginLimit: '2/1m' });
  await auth.users.create(DEMO);
  const request = requestWith(cookieIn(await auth.cookies.login(DEMO, requestWith())));
  const again = (password) => auth.cookies.reauthenticate(request, { password });
  t.truthy(cookieIn(await again(PASSWORD)));
  for (const missing of [undefined, null, ''])
    await t.throwsAsync(again(missing), { code: 'invalid_request' });
  for (const body of [undefined, null, {}, { ip: '127.0.0.1' }])
    await t.throwsAsync(auth.cookies.reauthenticate(request, body), { message: /^password/ });
  for (const code of ['forbidden', 'forbidden', 'rate_limited'])
    await t.throwsAsync(again('wrong'), { code });
});

testEachStore('a login ends the session whose cookie it replaces, and no other', async (t, store) => {
  const { auth, ask, clock } = await startCookieApp(t, { ...store, maxSessions: 2 });
  await auth.users.create(DEMO);
  const logIn = async (cookie, fields) =>
    cookieIn(await auth.cookies.login({ ...DEMO, ...fields }, requestWith(cookie)));
  const phone = await logIn();
  clock.advance('1s');
  const first = await logIn();
  await t.throwsAsync(logIn(first, { password: 'wrong' }), { code: 'invalid_credentials' });
  t.is((await ask(first)).name, 'demo');
  const second = await logIn(first);
  t.deepEqual(
    [await ask(first), (await ask(second)).name, (await ask(phone)).name],
    ['token_revoked', 'demo', 'demo'],
  );

  // A forged cookie names the phone's session, and proves nothing.
  const forged = `${phone.slice(0, -5)}AAAAA`;
  t.is((await auth.cookies.logout(requestWith(forged))).session_id, null);
  for (const bad of [forged, 'retoken_session=junk', `${phone}; ${phone}`])
    t.truthy(cookieIn(await auth.cookies.issue({ subject: 'user-2' }, requestWith(bad))));
  t.is((await ask(phone)).name, 'demo');
});

test('a logout of the others keeps the cookie, and one of all needs a live session', async (t) => {
  const { auth, signIn, ask } = await startCookieApp(t);
  const logOut = (cookie, scope) => auth.cookies.logout(requestWith(cookie), { scope });
  const [mine, other] = [await signIn(), await signIn()];
  t.is(cookieIn(await logOut(mine, 'others')), undefined);
  t.is(await ask(other), 'token_revoked');
  await t.throwsAsync(logOut(other, 'all'), { code: 'token_revoked' });
  await t.throwsAsync(logOut(undefined, 'all'), { code: 'token_missing' });
  const third = await signIn();
  const { sid } = await ask(mine);
  const result = await logOut(mine, 'all');
  t.deepEqual(
    [cookieIn(result), result.session_id, await ask(third)],
    ['retoken_session=', sid, 'token_revoked'],
  );
  t.like(await logOut(undefined), { session_id: null });
});

testEachStore(
  'a copy of the database holds no cookie, and cookies outlast a change of secret',
  async (t, store) => {
    const { auth, signIn, rows, restart } = await startCookieApp(t, { ...store, secret: SECRET });
    const cookie = await signIn();
    const token = await tokenOf(auth, cookie);
    const dump = JSON.stringify(
      await Promise.all(['sessions', 'events', 'revocations', 'meta', 'keys'].map(rows)),
    );
    t.true(dump.includes(claimsOf(token).sid));
    for (const secret of [cookie, token]) t.false(dump.includes(secret.slice(-20)));

    const changing = await restart({ secret: `another ${SECRET}`, previousSecret: SECRET });
    const changed = await changing.restart({ previousSecret: undefined });
    t.is((await verdictOn(changed.auth, cookie)).sub, 'user-1');
    const next = cookieIn(await changed.auth.cookies.reauthenticate(requestWith(cookie)));
    t.is((await verdictOn(changed.auth, next)).sub, 'user-1');
  },
);

test('in an outage a known cookie works, and any other gets 503 and is not remembered as bad', async (t) => {
  const { parts, signIn, ask, clock } = await startCookieApp(t);
  const [known, unseen] = [await signIn(), await signIn()];
  await ask(known);
  const { read } = parts.snapshots;
  parts.snapshots.read = () => Promise.reject(new Outage('The database is down.'));
  clock.advance('15m');
  t.deepEqual([(await ask(known)).sub, await ask(unseen)], ['user-1', 'unavailable']);
  clock.advance('5m');
  t.is(await ask(known), 'unavailable');
  parts.snapshots.read = read;
  t.deepEqual([(await ask(known)).sub, (await ask(unseen)).sub], ['user-1', 'user-1']);
});

test('a process that may have missed a logout catches up before it takes a cookie that it knows', async (t) => {
  const { parts, signIn, ask } = await startCookieApp(t);
  const cookie = await signIn();
  await ask(cookie);
  parts.follower.hasLease = () => false;
  t.is((await ask(cookie)).sub, 'user-1');
  parts.follower.catchUp = () => Promise.reject(new Outage('The log cannot be read.'));
  t.is(await ask(cookie), 'unavailable');
});

test('where its cache may have forgotten a logout, a process asks the database', async (t) => {
  const { parts, signIn, ask } = await startCookieApp(t);
  const cookie = await signIn();
  await ask(cookie);
  const lookUps = countLookUps(parts);
  parts.revocations.mayHaveForgotten = () => true;
  t.deepEqual([(await ask(cookie)).sub, lookUps()], ['user-1', 1]);
});
